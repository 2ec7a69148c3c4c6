"""SAS data sets with deleted rows, which no free library writes."""

import struct

import numpy as np


def sas_file(names, rows, deleted, *, wide=False, form="", marked=None):
    """A data set of numbers: a header, a page that describes the columns, and a page of rows.

    SAS leaves a deleted row where it is. It counts such rows, flags their page, and marks each in a bitmap.
    """
    word, size, page, count = ("q", 8, 4096, len(names)) if wide else ("i", 4, 4096, len(names))

    def words(*values):
        return struct.pack(f"<{len(values)}{word}", *values)

    def first_bytes(kind, blocks, parts):
        return bytes(4 * size) + struct.pack("<4H", kind, blocks, parts, 0)

    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[32:40] = (b"3\x22\x0033" if wide else b"\x22\x22\x00\x32\x22") + b"\x01\x02\x32"
    header[70], shift = 20, 4 * wide
    struct.pack_into(f"<2i{word}", header, 196 + shift, len(header), page, 2)
    header[216 + 2 * shift : 224 + 2 * shift] = b"9.0401M0"

    text = bytes(28) + b"".join(name.encode().ljust(8) for name in [*names, form])
    sizes = words(0, 0, 0, 0, 8 * count, len(rows), len(deleted), 0, count, 0, 0, 0, page, 0, 0)
    spelling = b"".join(struct.pack("<4H", 0, 28 + 8 * n, len(name), 0) for n, name in enumerate(names))
    storage = b"".join(words(8 * n) + struct.pack("<iHBB", 8, 1024, 1, 0) for n in range(count))
    parts = [
        (b"\xf7" * 4).ljust(size, b"\0") + sizes.ljust(808 - size if wide else 480 - size, b"\0"),
        (b"\xf6" * 4).ljust(size, b"\0") + words(count, 0),
        words(-3) + struct.pack("<H", len(text)) + text[2:] + bytes(4 + size),
        words(-1) + struct.pack("<H6x", len(spelling) + 8) + spelling + bytes(4 + size),
        words(-4) + struct.pack("<H6x", len(storage) + 8) + storage + bytes(4 + size),
        *[words(-1026) + bytes(22 + 2 * size) + struct.pack("<3H12x", 0, 28 + 8 * count, len(form))] * count,
    ]
    pointers, body = b"", b""
    for part in parts:
        body = part + body
        pointers += words(page - len(body), len(part), 0)
    columns = (first_bytes(0, len(parts), len(parts)) + pointers).ljust(page - len(body), b"\0") + body

    values = b"".join(struct.pack(f"<{count}d", *row) for row in rows)
    bitmap = np.packbits([n in (marked or deleted) for n in range(len(rows))]).tobytes()
    data = first_bytes(0x180 if deleted else 0x100, len(rows), 0) + values + bitmap
    return bytes(header) + columns + data.ljust(page, b"\0")
