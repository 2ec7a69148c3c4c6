"""The workbook's first sheet: the figures that may be edited, a line for each table, and how the tariff came about."""

from collections.abc import Mapping, Sequence

from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.core.tables import LinearTable
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, PriceFigure, TableSheet
from glmcred.tariff.formats.workbook.page import FOUR_DECIMALS, TEXT, Page, rate_format, reference

_WIDTHS = (38, 17, 10, 26, 11, 11)
_LAST = len(_WIDTHS) - 1


def write_summary(
    page: Page, tariff: TariffRecord, sheets: Sequence[TableSheet], appended: Sequence[str]
) -> list[list[str]]:
    """Gives, for each cover, references to its base rate and its loadings."""
    for column, width in enumerate(_WIDTHS):
        page.sheet.set_column(column, column, width)
    page.put(0, 0, "Tariff", page.style("title"))
    page.paragraph(1, (0, _LAST), _introduction(tariff), sum(_WIDTHS), "note")
    summary = _Summary(page)
    summary.heading(layout.FIGURES, layout.VALUE)
    covers = covers_of(tariff)
    figures = [summary.cover(*each) for each in zip(covers, layout.figure_labels(covers), strict=True)]
    summary.price(layout.price_figures(tariff))
    summary.tables(sheets)
    summary.pairs(layout.DEFINITIONS, {name: expression.text for name, expression in definitions_of(tariff).items()})
    summary.links("Sheets for information", appended)
    summary.sentences("How the tariff came about", tariff.steps)
    summary.pairs("Provenance", tariff.provenance)
    return figures


def _introduction(tariff: TariffRecord) -> str:
    rule = "the base rate, times the loadings, times one relativity from each table"
    if len(covers_of(tariff)) > 1:
        rule = f"the sum of its covers. Each cover's rate is {rule}"
    sentences = [f"A policy's rate per unit of exposure is {rule}."]
    price = price_of(tariff)
    if price.fees or price.limit or price.minimum:
        sentences.append("Any fees are then added, the change is limited, and the rate is raised to the minimum.")
    if price.rounding:
        sentences.append("Last of all the rate is rounded, halves upwards.")
    sentences.append("Yellow cells may be edited, and the calculator follows them.")
    return " ".join(sentences)


class _Summary:
    """It writes from the top down. `row` is the next free one."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.row = layout.FIRST_FIGURE_ROW - 1

    def heading(self, title: str, *headings: str) -> None:
        self.page.put(self.row, 0, title, self.page.style("header"))
        for column, heading in enumerate(headings, 1):
            align = "right" if heading in (layout.VALUE, "Rows", layout.LOWEST, layout.HIGHEST) else "left"
            self.page.put(self.row, column, heading, self.page.style("header", align=align))
        self.row += 1

    def cover(self, cover: Cover, labels: Sequence[str]) -> list[str]:
        """Gives references to the base rate and the loadings."""
        page = self.page
        first = self.row
        money = rate_format(cover.base_rate)
        self._figure(labels[0], cover.base_rate, money)
        for label, (_, factor) in zip(labels[1:-1], cover.loadings, strict=True):
            self._figure(label, factor, FOUR_DECIMALS)
        last = self.row - 1
        page.require_positive(first, last, 1)
        if cover.loadings:
            self._label(labels[-1], "total")
            product = f"PRODUCT({reference('', first, 1, last)})"
            page.formula(self.row, 1, product, cover.loaded_base_rate, page.style("total", money, "right"))
            self.row += 1
        if cover.when is not None:
            note = f"Only for policies where '{cover.when}' is true or above 0"
            page.put(self.row, 0, note, page.style("informative"))
            self.row += 1
        self.row += 1
        return [reference(layout.SUMMARY, row, 1) for row in range(first, last + 1)]

    def price(self, figures: Sequence[PriceFigure]) -> None:
        for figure in figures:
            assert figure.row == self.row, "The calculator refers to the layout's row."
            if figure.kind in ("down", "up"):
                number_format = "0.0%"
            else:
                number_format = "#,##0.00" if round(figure.value, 2) == figure.value else rate_format(figure.value)
            self._figure(figure.label, figure.value, number_format)
        if figures:
            self.row += 1

    def tables(self, sheets: Sequence[TableSheet]) -> None:
        self.heading(layout.TABLES, "Kind", "Rows", "Base", layout.LOWEST, layout.HIGHEST)
        for sheet in sheets:
            self._table(sheet)
            self.row += 1

    def links(self, title: str, sheets: Sequence[str]) -> None:
        if sheets:
            self._section(title)
        for sheet in sheets:
            self._link(sheet, sheet)
            self.row += 1

    def sentences(self, title: str, sentences: Sequence[str]) -> None:
        if sentences:
            self._section(title)
        for sentence in sentences:
            self.page.paragraph(self.row, (0, _LAST), sentence, sum(_WIDTHS))
            self.row += 1

    def pairs(self, title: str, texts: Mapping[str, str]) -> None:
        if texts:
            self._section(title)
        for name, text in texts.items():
            self.page.put(self.row, 0, str(name), self.page.style("paragraph"))
            self.page.paragraph(self.row, (1, _LAST), str(text), sum(_WIDTHS[1:]))
            self.row += 1

    def _section(self, title: str) -> None:
        self.row += 1
        self.heading(title, *[""] * _LAST)

    def _label(self, text: str, style: str) -> None:
        self.page.put(self.row, 0, text, self.page.style(style, wrap=True))

    def _figure(self, label: str, value: float, number_format: str) -> None:
        self._label(label, "cell")
        self.page.put(self.row, 1, value, self.page.style("editable", number_format, "right"))
        self.row += 1

    def _link(self, sheet: str, text: str) -> None:
        self.page.sheet.write_url(self.row, 0, f"internal:'{sheet}'!A1")
        self._label(text, "link")

    def _table(self, sheet: TableSheet) -> None:
        page = self.page
        table = sheet.table
        relativities = table.relativity.tolist()
        self._link(sheet.name, sheet.title)
        page.put(self.row, 1, table.kind, page.style("cell", align="left", wrap=True))
        page.put(self.row, 2, len(relativities), page.style("cell", "#,##0", "right"))
        page.put(self.row, 3, table.base_label, page.style("cell", TEXT, "left", wrap=True))
        cells = reference(sheet.name, HEADER_ROW + 1, sheet.figure_column, HEADER_ROW + len(relativities))
        style = page.style("cell", FOUR_DECIMALS, "right")
        lowest = layout.LOWEST_COLUMN
        if isinstance(table, LinearTable) or not relativities:
            page.put(self.row, lowest, "", style)
            page.put(self.row, lowest + 1, "", style)
        else:
            page.formula(self.row, lowest, f"MIN({cells})", min(relativities), style)
            page.formula(self.row, lowest + 1, f"MAX({cells})", max(relativities), style)
