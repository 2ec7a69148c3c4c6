"""Summaries that read well both in a terminal and in a notebook."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real

import pandas as pd

MOST_ROWS = 40


def readable(value: object, digits: int = 4) -> str:
    """A value for people: thousands separated, about `digits` significant digits, blank if missing."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None or value is pd.NA else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if math.isinf(number):
        return "infinite" if number > 0 else "-infinite"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if number == 0:
        return "0"
    if not 1e-4 <= abs(number) < 1e15:
        return f"{number:.{digits - 2}e}"
    return f"{number:,.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"


class Summary(str):
    """Plain text, which a notebook shows as tables."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarise(
    title: str,
    facts: Mapping[str, object],
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] = (),
) -> Summary:
    """A title, labelled figures, tables under their headings, and closing notes."""
    figures = {label: readable(value, 6) for label, value in facts.items()}
    width = max(map(len, figures), default=0)
    text = [title, "\n".join(f"{label:<{width}}  {figure}" for label, figure in figures.items())]
    rows = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in figures.items())
    html = [f"<h3>{escape(title)}</h3>", f"<table>{rows}</table>"]
    for heading, table in (tables or {}).items():
        if len(table) > MOST_ROWS:
            heading = f"{heading} (the first {MOST_ROWS} of {len(table):,} rows)"
        shown = _as_text(table.head(MOST_ROWS))
        text.append(f"{heading}\n{shown.to_string(index=False)}")
        html.append(f"<h4>{escape(heading)}</h4>{shown.to_html(index=False, border=0)}")
    summary = Summary("\n\n".join([*text, *notes]))
    summary._html = "\n".join([*html, *(f"<p>{escape(note)}</p>" for note in notes)])
    return summary


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Figures made readable. A named index leads, as it is: a group called 2024 is no quantity."""
    text = table.astype(object).map(readable).reset_index(drop=True)
    if any(name is not None for name in table.index.names):
        return pd.concat([table.index.to_frame(index=False).astype(str), text], axis=1)
    return text
