"""The workbook's live sheet: an underwriter types a loss run, and formulas give the plan's modification.

A formula is a template. In it, {name} is the cell of that name: a column of the same row, an entry, or a figure of the
plan. {all_name} is a whole column of the periods, and {claim_name} one of the claims.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from glmcred.credibility.experience.application import AppliedPlan
from glmcred.credibility.experience.periods import is_by_period
from glmcred.credibility.experience.plan_sheet import PlanReferences
from glmcred.credibility.experience.quote_example import example_of
from glmcred.tariff.formats.workbook.page import Page, reference

_PERIOD_ROWS = 12
_CLAIM_ROWS = 300
_AMOUNT = "#,##0.00"
_FACTOR = "0.0000"
_NOTE = (
    "Type the loss run in the yellow cells: a row for each period, and the single claims below. Leave a period's total "
    "blank to add up its claims; with a total, list at least those that the plan caps or splits. The prior rate is the "
    "expected cost for one unit of exposure, without margins."
)


class _Field(NamedTuple):
    """A column of a table, or a line of its own. Without a formula, the user types it."""

    heading: str
    number_format: str
    formula: str = ""


class QuoteSheet:
    def __init__(self, page: Page, applied: AppliedPlan, references: PlanReferences) -> None:
        self._page = page
        self._plan = applied.plan
        self._example = example_of(applied)
        self._cells = dict(references.figures)
        for name, (keys, values) in references.tables.items():
            self._cells[f"{name}_keys"] = keys
            self._cells[f"{name}_values"] = values

    def write(self) -> None:
        page = self._page
        entries = self._entries()
        periods = self._period_fields()
        steps = self._steps()
        claims = self._claim_fields()
        period_rows = 1 if self._plan.period is None else max(_PERIOD_ROWS, len(self._example.periods))
        first_entry = 3
        first_period = first_entry + len(entries) + 2
        first_step = first_period + period_rows + 1
        first_claim = first_step + len(steps) + 2
        for row, name in [*enumerate(entries, first_entry), *enumerate(steps, first_step)]:
            self._cells[name] = reference("", row, 1)
        for column, name in enumerate(periods):
            self._cells[f"all_{name}"] = reference("", first_period, column, first_period + period_rows - 1)
        for column, name in enumerate(claims):
            self._cells[f"claim_{name}"] = reference("", first_claim, column, first_claim + _CLAIM_ROWS - 1)

        page.sheet.set_column(0, 0, 26)
        page.sheet.set_column(1, len(periods), 14)
        page.put(0, 0, "Experience worksheet", page.style("title"))
        page.paragraph(1, (0, 7), _NOTE, 26 + 7 * 14, "note")
        self._write_lines(first_entry, entries)
        self._write_table(first_period, period_rows, periods, self._example.periods)
        self._write_lines(first_step, steps)
        self._write_table(first_claim, _CLAIM_ROWS, claims, self._example.claims)
        page.sheet.set_landscape()
        page.sheet.print_area(0, 0, first_claim - 3, len(periods) - 1)
        page.sheet.fit_to_pages(1, 1)

    def _entries(self) -> dict[str, _Field]:
        plan = self._plan
        entries = {"account": _Field("Account", "@")}
        if plan.period is not None:
            entries["as_of"] = _Field("Latest period", "General")
        if plan.limit_change is not None:
            entries["last"] = _Field("Last modification, if any", _FACTOR)
        if isinstance(plan.floor, str):
            entries["floor"] = _Field("Floor", _FACTOR)
        if isinstance(plan.ceiling, str):
            entries["ceiling"] = _Field("Ceiling", _FACTOR)
        return entries

    def _period_fields(self) -> dict[str, _Field]:
        """The typed columns, and then those with formulas."""
        plan = self._plan
        fields = {
            "period": _Field("Period", "General"),
            "exposure": _Field("Exposure", _AMOUNT),
            "rate": _Field("Prior rate", "#,##0.0000"),
            "total": _Field("Total claims", _AMOUNT),
            "age_weight": _Field("Age weight", _FACTOR, self._age_weight()),
        }
        expected = "{exposure}*{rate}"
        expected_rate = "{rate}"
        claims = 'IF({total}="",SUMIF({claim_place},{place},{claim_amount}),{total})'
        if plan.inflation is not None:
            fields["inflation"] = _Field("Inflation", _FACTOR, _looked_up("inflation", "{period}"))
            claims += "*{inflation}"
        if plan.development is not None:
            fields["development"] = _Field("Development", _FACTOR, self._development())
            expected += "/{development}"
        if isinstance(plan.cap, str):
            fields["cap"] = _Field("Cap", _AMOUNT)
        if plan.cap is not None:
            fields["share"] = _Field("Share below the cap", _FACTOR, self._share())
            expected += "*{share}"
            expected_rate = "({rate}*{share})"
        fields["expected"] = _Field("Expected", _AMOUNT, expected)
        fields["claims"] = _Field("Claims, today's money", _AMOUNT, claims)
        fields["excess"] = _Field("Above the cap", _AMOUNT, "SUMIF({claim_place},{place},{claim_above_cap})")
        fields["actual"] = _Field("Actual", _AMOUNT, "{claims}-{excess}")
        if plan.split is not None:
            fields["primary"] = _Field("Primary", _AMOUNT, "{actual}-SUMIF({claim_place},{place},{claim_above_split})")
            fields["observed_primary"] = _Field("Observed, primary", _FACTOR, "{primary}/{expected}")
        fields["observed"] = _Field("Observed", _FACTOR, "{actual}/{expected}")
        fields["weight"] = _Field("Weight", _AMOUNT, f"{{age_weight}}*{{expected}}/{expected_rate}^({{power}}-1)")
        typed = {name: field for name, field in fields.items() if not field.formula}
        has_exposure = 'IF(N({{exposure}})>0,{},"")'
        computed = {name: _guarded(field, has_exposure) for name, field in fields.items() if field.formula}
        return typed | computed

    def _age_weight(self) -> str:
        if self._plan.weights is not None:
            return "SUMIF({weights_keys},{as_of}-{period},{weights_values})"
        return "{decay}^({as_of}-{period})" if self._plan.decay < 1 else "1"

    def _development(self) -> str:
        if isinstance(self._plan.development, str):
            return ""
        if is_by_period(self._plan.development):
            return _looked_up("development", "{period}")
        age = "ROUND({as_of}-{period},9)"
        return f"IF({age}>MAX({{development_keys}}),1,{_looked_up('development', age)})"

    def _share(self) -> str:
        """The share below the cap. In a table it is linear in the logarithm between two rows, and level beyond."""
        share = self._plan.share_below_cap
        if not isinstance(share, Mapping):
            return "" if isinstance(share, str) else "{share_below_cap}"
        if len(share) == 1:
            return "INDEX({share_below_cap_values},1)"
        keys = "{share_below_cap_keys}"
        values = "{share_below_cap_values}"
        at = f"MEDIAN(MIN({keys}),MAX({keys}),{{cap}}/{{rate}}^MAX({{power}}-1,0))"
        row = f"MIN(MATCH({at},{keys},1),{len(share) - 1})"
        part = f"LN({at}/INDEX({keys},{row}))/LN(INDEX({keys},{row}+1)/INDEX({keys},{row}))"
        return f"INDEX({values},{row})+(INDEX({values},{row}+1)-INDEX({values},{row}))*{part}"

    def _claim_fields(self) -> dict[str, _Field]:
        plan = self._plan
        place = "1" if plan.period is None else _match("{period}", "{all_period}")
        today = "{amount}" if plan.inflation is None else "{amount}*INDEX({all_inflation},{place})"
        cap = "INDEX({all_cap},{place})" if isinstance(plan.cap, str) else "{cap}"
        fields = {
            "period": _Field("Claim's period", "General"),
            "amount": _Field("Amount", _AMOUNT),
            "today": _Field("In today's money", _AMOUNT, today),
            "above_cap": _Field("Above the cap", _AMOUNT, "0" if plan.cap is None else f"MAX({{today}}-{cap},0)"),
        }
        if plan.split is not None:
            fields["above_split"] = _Field("Above the split", _AMOUNT, "MAX({today}-{above_cap}-{split},0)")
        fields = {name: _guarded(field, 'IF(N({{place}})>0,{},"")') for name, field in fields.items()}
        with_exposure = f"IFERROR(IF(N(INDEX({{all_exposure}},{place}))>0,{place},0),0)"
        fields["place"] = _Field("Row of its period", "0", f'IF({{amount}}="","",{with_exposure})')
        return fields

    def _steps(self) -> dict[str, _Field]:
        plan = self._plan

        def mean_of(name: str) -> str:
            return f"IF({{total_weight}}>0,SUMPRODUCT({{all_weight}},{{all_{name}}})/{{total_weight}},0)"

        credibility = "IF({total_weight}>0,{total_weight}/({total_weight}+{kappa}),0)"
        steps = {
            "total_weight": _Field("Weight", _AMOUNT, "SUM({all_weight})"),
            "mean_observed": _Field("Observed", _FACTOR, mean_of("observed")),
            "credibility": _Field("Credibility", _FACTOR, "0" if plan.kappa == math.inf else credibility),
        }
        deviation = "{mean_observed}-{collective}"
        if plan.split is not None:
            steps["mean_primary"] = _Field("Observed, primary", _FACTOR, mean_of("observed_primary"))
            excess = "{mean_observed}-{mean_primary}-(1-{primary_share})*{collective}"
            deviation = f"{{mean_primary}}-{{primary_share}}*{{collective}}+{{excess_weight}}*({excess})"
        steps["estimate"] = _Field("Estimate", _FACTOR, f"{{collective}}+{{credibility}}*({deviation})")
        steps["balanced"] = _Field("Times the off-balance factor", _FACTOR, "{estimate}*{off_balance}")
        held = "{balanced}"
        if "down" in self._cells:
            held = f"MAX({held},N({{last}})*(1-{{down}}))"
        if "up" in self._cells:
            held = f"MIN({held},IF(N({{last}})>0,{{last}}*(1+{{up}}),1E+300))"
        if plan.floor is not None:
            held = f"MAX({held},{{floor}})"
        if plan.ceiling is not None:
            held = f"MIN({held},{{ceiling}})"
        steps["check"] = _Field("Check", "General", self._check())
        steps["modification"] = _Field("Modification", _FACTOR, f'IF({{check}}="OK",{held},"")')
        return steps

    def _check(self) -> str:
        """A formula that gives the first fault of the entries, or "OK"."""
        plan = self._plan
        typed = [f"{{all_{name}}}" for name, field in self._period_fields().items() if not field.formula]
        figures = [*typed[1:], "{claim_amount}"]
        figures += [f"{{{name}}}" for name in self._entries() if name not in ("account", "as_of")]
        every = ",".join(figures)
        required = [name for name in typed if name not in ("{all_period}", "{all_total}")]
        bounds = [f"{{{name}}}" for name in ("floor", "ceiling") if isinstance(getattr(plan, name), str)]
        has_exposure = "({all_exposure}>0)"
        faults = {
            "A figure is text, or below 0": f"OR(COUNTA({every})>COUNT({every}),MIN({every})<0)",
            "A period lacks a figure": "+".join(f"SUMPRODUCT({has_exposure}*({name}<=0))" for name in required) + ">0",
            "A claim or a total has no exposure in its period": (
                "COUNTIF({claim_place},0)+SUMPRODUCT(({all_exposure}<=0)*({all_total}>0))>0"
            ),
        }
        if bounds:
            faults["Type the account's bounds"] = f"COUNT({','.join(bounds)})<{len(bounds)}"
        if plan.period is not None:
            faults["A period is missing, or typed twice"] = (
                f'SUMPRODUCT({has_exposure}*({{all_period}}=""))'
                f"+SUMPRODUCT({has_exposure}*({{all_period}}=TRANSPOSE({{all_period}})))>SUMPRODUCT(1*{has_exposure})"
            )
        if isinstance(plan.as_of, int | float):
            faults["Type the latest period, and every period, as numbers"] = (
                "OR(COUNT({as_of})=0,COUNTA({all_period})>COUNT({all_period}))"
            )
            faults["A period lies after the latest"] = "MAX({all_period})>{as_of}"
        faults["A period has no factor on the sheet Plan"] = "ISERROR({estimate})"
        rows = "ROW({all_total})-MIN(ROW({all_total}))+1"
        faults["A period's claims exceed its total"] = (
            f"SUMPRODUCT(ISNUMBER({{all_total}})*(SUMIF({{claim_place}},{rows},{{claim_amount}})>{{all_total}}*1.000001))>0"
        )
        formula = '"OK"'
        for fault, condition in reversed(faults.items()):
            formula = f'IF({condition},"{fault}",{formula})'
        return formula

    def _write_lines(self, first_row: int, lines: dict[str, _Field]) -> None:
        page = self._page
        for row, (name, field) in enumerate(lines.items(), first_row):
            style = "result" if name == "modification" else "cell"
            page.put(row, 0, field.heading, page.style(style))
            value = self._example.lines.get(name, "")
            if not field.formula:
                page.put(row, 1, value, page.style("editable", field.number_format, "right"))
            elif name == "check":
                formula = "{=" + field.formula.format_map(self._cells) + "}"
                page.sheet.write_array_formula(row, 1, row, 1, formula, page.style(style, align="left"), value)
            else:
                formula = field.formula.format_map(self._cells)
                page.formula(row, 1, formula, value, page.style(style, field.number_format, "right"))

    def _write_table(self, first_row: int, rows: int, fields: dict[str, _Field], values: list[dict[str, Any]]) -> None:
        page = self._page
        page.sheet.set_row(first_row - 1, 46)
        for column, field in enumerate(fields.values()):
            page.put(first_row - 1, column, field.heading, page.style("header", align="right"))
        for place in range(rows):
            row = first_row + place
            own = {name: reference("", row, column) for column, name in enumerate(fields)}
            cells = {**self._cells, "place": str(place + 1), **own}
            for column, (name, field) in enumerate(fields.items()):
                value = values[place].get(name, "") if place < len(values) else ""
                style = page.style("cell" if field.formula else "editable", field.number_format, "right")
                if field.formula:
                    page.formula(row, column, field.formula.format_map(cells), value, style)
                else:
                    page.put(row, column, value, style)


def _guarded(field: _Field, wrapper: str) -> _Field:
    """The field with its formula, if it has one, inside another."""
    return _Field(field.heading, field.number_format, field.formula and wrapper.format(field.formula))


def _match(key: str, keys: str) -> str:
    return f"MATCH({key},{keys},0)"


def _looked_up(table: str, key: str) -> str:
    """A factor from a table of the plan. A period without weight needs none."""
    found = f"INDEX({{{table}_values}},{_match(key, f'{{{table}_keys}}')})"
    return f"IFERROR({found},IF({{age_weight}}=0,1,NA()))"
