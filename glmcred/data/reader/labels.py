"""The words that mark a row of totals."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools
from glmcred.data.spelling import all_bytes, flags, matches

_TOTAL = (
    "(?:sub|sous|grand|eind|del)?[- ]?tota+l(?:s|e|es|i|t|en)?|totaux|totais|sum|summ[ae]|suma|somm[ae]|soma|som"
    "|(?:gesamt|zwischen|end|total)(?:summe|ergebnis|betrag|summa)|gesamt|insgesamt|ergebnis|i alt|yhteensä|samtals"
    "|razem|ogółem|łącznie|celkem|součet|spolu|összesen|végösszeg|ukupno|skupaj|kokku|kopā|iš viso|toplam|jumlah"
    "|σύνολο|итого?|всего|всього|разом|общо|المجموع|الإجمالي|合计|合計|总计|總計|総計|小计|小計|합계|총계|รวม|tổng"
    "|overall"
)
_AVERAGE = "average|mean|moyenne|mittelwert|durchschnitt"
_OF_ALL = "g[eé]n[eé]rale?|geral|complessivo|all|portfolio|policies|claims|amounts?|sum|total"
_MARKS = r"[[:punct:]\s]*"
# What makes a total of a claim or a cover: a total loss, and total theft or disability.
_KIND_OF_CLAIM = r"(?i)loss|perte|p[eé]rd[ia]|verlies|schade|siniestro|danno|write|theft|\bvol\b|robo|furto|disab|inval"


class Labels(NamedTuple):
    """Which of a column's texts hold such a word."""

    total: Bools
    """A word for a total anywhere in the text, as in "North total"."""
    alone: Bools
    """That word with nothing but figures, brackets or a word such as 'all' after it."""
    average: Bools
    """A word for an average."""


def find_labels(texts: pa.Array) -> Labels:
    # Timestamps, and keys of letters and figures, are no words, and there may be millions of them.
    worded = ~flags(pc.ascii_is_alnum(texts)) | flags(pc.ascii_is_alpha(texts))
    worded &= np.frombuffer(all_bytes(texts), np.uint8).max(initial=0) >= ord("A")
    worded[worded] = matches(
        texts.filter(worded), rf"(?i)^(?:{_MARKS}|.*\s)(?:{_TOTAL}|{_AVERAGE})(?:{_MARKS}|[\s:(].*)$"
    )
    labels = Labels(*np.zeros((3, len(texts)), dtype=bool))
    found = texts.filter(worded)
    if len(found):
        total = matches(found, rf"(?i)(?:^{_MARKS}|\s)(?:{_TOTAL})(?:{_MARKS}$|[\s:(])")
        alone = matches(found, rf"(?i)^{_MARKS}(?:{_TOTAL})(?: +(?:{_OF_ALL}))*(?:[[:punct:]\s0-9]*| *\(.*)$")
        labels.total[worded] = alone | (total & ~matches(found, _KIND_OF_CLAIM))
        labels.alone[worded] = alone
        labels.average[worded] = ~total
    return labels
