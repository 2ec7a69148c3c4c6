"""Heat maps and maps, as SVG."""

from collections.abc import Iterator

import numpy as np

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.review.charts.marks import TITLE_HEIGHT, WIDE, Box, Drawing, Mark, Slant, rectangle, text, title, width_of
from glmcred.review.charts.scales import shading, shortened
from glmcred.review.charts.shapes import PALE, SHADES, AreaMap, HeatMap

_KEY_WIDTH = 100
_KEY_STEPS = 21
_MAP_SIZE = (730, 560)
_PIXEL = 3
_MOST_PATCHES = 4000


def draw_heat_map(picture: HeatMap, description: str) -> Drawing:
    (depth, key), (rows, columns) = shading(picture), picture.values.shape
    across, up = ([shortened(label) for label in side.labels] for side in (picture.across, picture.up))
    left = 30 + width_of(*up)
    width, height = min((WIDE - left - _KEY_WIDTH) / columns, 110), float(np.clip(330 // rows, 14, 40))
    slant = Slant.of(across, width)
    box = Box(max(left, slant.overhang), 6 + TITLE_HEIGHT * bool(picture.title), width * columns, height * rows)
    marks = title(picture.title)
    for cell, (colour, hint) in enumerate(zip(_colours(depth.ravel()), picture.hints, strict=True)):
        row, column = divmod(cell, columns)
        place = Box(box.left + column * width, box.bottom - (row + 1) * height, width, height)
        marks.append(rectangle(place, {"fill": colour, "class": "cell"}, hint))
        if width >= 34 and np.isfinite(value := picture.values[row, column]):
            style = "figure middle" + " light" * bool(abs(depth[row, column]) > 0.75)
            marks.append(text(f"{value:.2f}", place.left + width / 2, place.top + height / 2 + 4, style))
    marks += [text(label, box.left - 6, box.bottom - (row + 0.5) * height + 4, "end") for row, label in enumerate(up)]
    marks += [slant.label(label, box.left + (place + 0.5) * width, box.bottom) for place, label in enumerate(across)]
    foot = box.bottom + slant.height + 18
    marks += [
        text(
            shortened(picture.up.name), 12, max(box.top + box.height / 2, width_of(picture.up.name) / 2), "middle", -90
        ),
        text(shortened(picture.across.name, 90), box.left + box.width / 2, foot - 4, "middle"),
        *_key(box, key, picture.quantity),
    ]
    return Drawing(description, WIDE, round(foot), marks)


def draw_map(picture: AreaMap, description: str) -> Drawing:
    """Each spot takes the shade of the nearest area. Areas too small to point at are drawn as one patch."""
    from scipy.spatial import KDTree

    depth, key = shading(picture)
    places = np.array([picture.longitude * picture.squeeze, -picture.latitude]).T
    # A few areas overseas would leave all the others a speck.
    low, high = np.quantile(places, [0.02, 0.98], axis=0)
    reach = (high - low).max() or np.inf
    near = np.flatnonzero(((places >= low - reach) & (places <= high + reach)).all(axis=1))
    places = places[near] - places[near].min(axis=0)
    places *= 1 / ((places.max(axis=0) / _MAP_SIZE).max() or 1.0)
    patch = _patches(places)
    count, weight = int(patch.max()) + 1, np.nan_to_num(picture.volume[near])
    members, held = sum_by(patch, None, count), sum_by(patch, weight, count)
    weight = weight + 1e-6 * (weight.mean() or 1.0)
    shade, value = (
        sum_by(patch, weight * x[near], count) / sum_by(patch, weight, count) for x in (depth, picture.values)
    )
    centres = np.array([sum_by(patch, side, count) / members for side in places.T]).T
    largest = near[np.lexsort((weight, patch))][np.cumsum(members).astype(np.intp) - 1]

    tree = KDTree(centres)
    spacing = np.quantile(tree.query(centres, 2)[0][:, 1], 0.9) if count > 1 else np.inf
    radius = float(np.clip(1.2 * spacing, 2 * _PIXEL, 50))
    across, down = (np.arange(-radius, size + radius, _PIXEL) for size in places.max(axis=0))
    nearest = tree.query(np.stack(np.meshgrid(across, down), axis=-1), distance_upper_bound=radius)[1]
    box = Box(0, TITLE_HEIGHT * bool(picture.title), _PIXEL * len(across), _PIXEL * len(down))
    marks, colours = title(picture.title), _colours(shade)
    for each, outline in _outlines(nearest, count, int(box.top)).items():
        others = f" and {counted(int(members[each]) - 1, 'neighbour')}" * bool(members[each] > 1)
        hint = f"{picture.labels[largest[each]]}{others}\n{picture.quantity}: {readable(value[each])}"
        hint += f"\nVolume: {readable(held[each], 3)}" * bool(held.any())
        marks.append(Mark("path", {"class": "area", "stroke": colours[each], "d": outline}, hint=hint))
    far = len(picture.values) - len(near)
    note = [text(f"{counted(far, 'area lies', 'areas lie')} far outside this map.", 0, box.bottom + 14)] * bool(far)
    key_marks = _key(box, key, picture.quantity)
    return Drawing(description, WIDE, round(max(box.bottom, 120) + 20), [*marks, *key_marks, *note])


def _patches(places: Floats) -> Ints:
    """Each area's patch, on the finest grid that does not give too many."""
    size = float(_PIXEL)
    while True:
        squares, patch = np.unique(places // size @ [1, 10_000], return_inverse=True)
        if len(squares) <= _MOST_PATCHES:
            return patch
        size *= 1.2


def _outlines(nearest: Ints, count: int, top: int) -> dict[int, str]:
    """For each patch, a stroke along each of its runs of pixels."""
    starts = np.flatnonzero(np.diff(nearest, axis=1, prepend=-1))
    lengths = np.diff(starts, append=nearest.size)
    rows, columns = np.divmod(starts, nearest.shape[1])
    outlines: dict[int, str] = {}
    for patch, row, column, length in np.array([nearest.ravel()[starts], rows, columns, lengths]).T.tolist():
        if patch < count:
            stroke = f"M{_PIXEL * column} {top + _PIXEL * row + 2}h{_PIXEL * length}"
            outlines[patch] = outlines.get(patch, "") + stroke
    return outlines


def _colours(depth: Floats) -> list[str]:
    channels = np.array([list(bytes.fromhex(shade[1:])) for shade in SHADES]).T
    mixed = np.array([np.interp(np.nan_to_num(depth), np.linspace(-1, 1, len(SHADES)), each) for each in channels])
    shades = ["#" + bytes(each).hex() for each in mixed.T.round().astype(int).tolist()]
    return [shade if known else PALE for shade, known in zip(shades, np.isfinite(depth), strict=True)]


def _key(box: Box, labels: list[str], quantity: str) -> Iterator[Mark]:
    left, step = box.right + 18, float(np.clip(box.height, 80, 220)) / _KEY_STEPS
    for place, colour in enumerate(_colours(np.linspace(1, -1, _KEY_STEPS))):
        yield rectangle(Box(left, box.top + place * step, 12, step + 0.5), {"fill": colour})
    for label, share in zip(labels, (1, 0.5, 0), strict=True):
        yield text(label, left + 17, box.top + 9 + share * (step * _KEY_STEPS - 10))
    yield text(quantity, left + 72, box.top + step * _KEY_STEPS / 2, "middle faint", -90)
