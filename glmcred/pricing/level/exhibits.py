"""The indication and what lies behind it, as tables to read: the experience, triangles, trends and candidate caps.

Each has its explanation in `attrs["note"]`.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.display import readable
from glmcred.pricing.level.development import link_ratios
from glmcred.pricing.level.indication import SOLE_COVER, CoverLevel
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.trend import exponential_trend
from glmcred.pricing.level.uncertainty import interval, process_variances
from glmcred.pricing.portfolio.periods import date_at
from glmcred.pricing.spec.level import CHAIN_LADDER, FITTED, GivenDevelopment

INDICATION = "Indication"
_STEPS = {
    "index": "times the index",
    "severity_trend": "times the trend in severity",
    "capping": "times the share below the cap",
    "development": "times development",
    "frequency_trend": "times the trend in frequency",
    "large_claims": "times the large-claim loading",
    "negative_claims": "times the negative claims' loading",
    "controls": "times the controls at their base",
    "book": "times the mix in force",
}
_SHEET_HEADINGS = {"change_lower": "lower_change", "change_upper": "upper_change"}
_CLAIMS_ABOVE = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
"""The shares of the claims that the candidate caps cut."""
_NOTES = {
    INDICATION: "From the reported claims to the change in rate, for one unit of exposure. The interval holds the "
    "chance in the claims, in the link ratios and in fitted trends, and not the error of any figure that was given.",
    "Experience by year": "A year's amounts are trended, then capped, then developed. Its projected cost is for its "
    "own mix of policies, without the large-claim loading, and actual to expected allows for that mix. Its weight in "
    "the level falls with the share of its claims that is still to come.",
    "Triangles": "Totals to date, by the months from the start of the year of accident. Amounts are as they were "
    "booked, and capped at what the cap is in that year's money.",
    "Link ratios": "Weighted by volume. A first year of less than twelve months is left out, and the oldest age is "
    "taken for the ultimate.",
    "Trends": "Rates a year. A fitted trend allows for changes in the mix, and has a 95% interval. The plain one is "
    "that of the developed yearly figures, with uncapped amounts.",
    "Large claims": "For each cap: the claims above it, their loading, and the standard error of the capped total as "
    "a share of it. The spec's own cap has the loading's 95% interval, which is too narrow if few claims are above.",
}


def exhibits(
    levels: Mapping[str, CoverLevel], indication: pd.DataFrame, experience: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """By heading, without those that have nothing to show."""
    tables = {
        INDICATION: _indication_in_words(indication),
        "Experience by year": _shown_experience(experience),
        "Triangles": _by_cover(levels, _triangles),
        "Link ratios": _by_cover(levels, _link_ratios),
        "Trends": _by_cover(levels, _trends),
        "Large claims": _by_cover(levels, _candidate_caps),
    }
    shown = {}
    for heading, table in tables.items():
        if len(table):
            shown[heading] = table.droplevel("cover") if "" in levels and "cover" in table.index.names else table
            shown[heading].attrs["note"] = _NOTES[heading]
    return shown


def sheets_of(tables: Mapping[str, pd.DataFrame], indication: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The exhibits for a workbook, where the indication is in figures and every index is a column."""
    sheets = {}
    for heading, table in tables.items():
        shown = indication.dropna(axis=1, how="all") if heading == INDICATION else table
        sheets[heading] = shown.reset_index().rename(columns=_SHEET_HEADINGS)
        sheets[heading].attrs["note"] = table.attrs["note"]
    return sheets


def notes_on(level: CoverLevel) -> list[str]:
    """What a reader of the cover's level has to know, though nothing need be wrong."""
    projection = level.projection
    spec = projection.spec
    development = projection.level.development
    notes = []
    for column in sorted(level.columns_of_time):
        notes.append(f"'{column}' stands for the period, so the tariff has no table on it: all years set the level.")
    if development == CHAIN_LADDER and spec.prices_amounts and spec.claims and not spec.claims.booked:
        notes.append(
            "Without booked in [claims], a claim enters the triangle at its present amount, so only late claims are "
            "allowed for, and not the growth of known ones."
        )
    has_only_counts = isinstance(development, GivenDevelopment) and development.counts and development.amounts is None
    if has_only_counts and spec.prices_amounts:
        notes.append("The development has no factors for amounts, so those of the counts apply to them too.")
    if not level.complement_has_date and (projection.trend.rate or spec.tariff.trend):
        notes.append("The current rates record no date, so their cost is trended by one year.")
    if projection.cap and level.earlier_loading and projection.level.large_claims is None:
        notes.append(
            f"The large-claim loading is the observed {projection.loading:.4f}, where the earlier tariff has "
            f"{level.earlier_loading:.4f}. To keep that, give large_claims in [level]."
        )
    return notes


def _by_cover(levels: Mapping[str, CoverLevel], table_of: Callable[[CoverLevel], pd.DataFrame | None]) -> pd.DataFrame:
    tables = {name or SOLE_COVER: table_of(level) for name, level in levels.items()}
    shown = {name: table for name, table in tables.items() if table is not None}
    return pd.concat(shown, names=["cover"]) if shown else pd.DataFrame()


def _indication_in_words(indication: pd.DataFrame) -> pd.DataFrame:
    """The steps down and the covers across. A step that changes nothing for any cover is left out."""

    def texts(column: str, form: str = "") -> list[str]:
        if not form:
            return [readable(value, 5) for value in indication[column]]
        return ["" if np.isnan(value) else format(value, form) for value in indication[column]]

    def spans(lower: list[str], upper: list[str]) -> list[str]:
        return [f"{low} to {high}" if low else "" for low, high in zip(lower, upper, strict=True)]

    rows = {
        "Years of exposure": texts("exposure", ",.0f"),
        "Claims reported": texts("claims", ",.0f"),
        "Reported cost": texts("reported_cost"),
    }
    for column, words in _STEPS.items():
        if not np.allclose(indication[column], 1, rtol=0, atol=1e-9):
            rows[words] = texts(column, ".4f")
    rows["Indicated cost"] = texts("indicated_cost")
    rows["its 95% interval"] = spans(texts("lower"), texts("upper"))
    if indication["complement"].notna().any():
        rows["Credibility"] = texts("credibility", ".0%")
        rows["Cost of the current rates"] = texts("complement")
        rows["Weighted cost"] = texts("cost")
    if (indication["margins"] != 1).any():
        rows["times the margins"] = texts("margins", ".4f")
        rows["Rate before fees"] = texts("rate")
    if indication["fees"].any():
        rows["plus the fees"] = texts("fees")
    if indication["current"].notna().any():
        rows["Current rate"] = texts("current")
        rows["Indicated change"] = texts("indicated_change", "+z.1%")
        rows["by the claims alone"] = spans(texts("change_lower", "+z.1%"), texts("change_upper", "+z.1%"))
        rows["Selected change"] = texts("selected_change", "+z.1%")
        if texts("new_business_change", "+z.1%") != rows["Selected change"]:
            rows["for new business"] = texts("new_business_change", "+z.1%")
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="step"), indication.index.rename(None))


def _shown_experience(experience: pd.DataFrame) -> pd.DataFrame:
    """Without the factors that are all 1, and the columns that have no figures."""
    shown = experience.dropna(axis=1, how="all")
    factors = [name for name in shown.columns if name.endswith(("development", "trend", "large_claims"))]
    idle = [name for name in factors if (shown[name] == 1).all()]
    if "capped" in shown and shown["capped"].equals(shown["reported"]):
        idle.append("capped")
    return shown.drop(columns=idle)


def _measures(projection: Projection) -> dict[str, Floats]:
    """The triangles that the chain ladder uses, by their names."""
    booked = projection.as_booked
    if not projection.spec.prices_amounts:
        return {"claims": booked.counts}
    if projection.cap is None:
        return {"claims": booked.counts, "amounts": booked.capped}
    return {"claims": booked.counts, "capped amounts": booked.capped, "uncapped amounts": booked.uncapped}


def _triangles(level: CoverLevel) -> pd.DataFrame | None:
    projection = level.projection
    if projection.level.development != CHAIN_LADDER:
        return None
    ages = [f"{12 * (age + 1)} months" for age in range(projection.triangles.counts.shape[1])]
    frames = {name: pd.DataFrame(each, projection.periods.index, ages) for name, each in _measures(projection).items()}
    return pd.concat(frames, names=["measure"])


def _link_ratios(level: CoverLevel) -> pd.DataFrame | None:
    projection = level.projection
    if projection.level.development != CHAIN_LADDER:
        return None
    is_whole = projection.periods["whole"].to_numpy()
    links = pd.DataFrame({name: link_ratios(each, is_whole) for name, each in _measures(projection).items()}).T
    links.columns = pd.Index([f"{12 * (age + 1)} to {12 * (age + 2)}" for age in range(links.shape[1])])
    return links.rename_axis("measure")


def _trends(level: CoverLevel) -> pd.DataFrame | None:
    projection = level.projection
    spec = projection.spec
    if spec.level is None or len(projection.periods) < 2:
        return None
    counts = projection.reported.counts * projection.development.counts
    amounts = projection.reported.uncapped * projection.development.uncapped / projection.severity_factors
    yearly: dict[str, Floats] = {}
    if spec.unit != "a claim":
        yearly["frequency"] = counts / projection.periods["exposure"].to_numpy()
    if spec.prices_amounts:
        yearly["severity"] = divide(amounts, counts, 0.0)
    rows = []
    for part, values in yearly.items():
        used = getattr(projection.trend, part)
        row = {"plain_change": exponential_trend(values, projection.times), "used_change": used}
        if spec.trends[part] == FITTED:
            lower, upper = interval(1 + used, getattr(level.errors, f"{part}_trend"))
            row |= {"lower_change": lower - 1, "upper_change": upper - 1}
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index(list(yearly), name="trend"))
    if spec.level.trend is None:
        return table
    return table.assign(trended_to=str(date_at(projection.trend.time)))


def _candidate_caps(level: CoverLevel) -> pd.DataFrame | None:
    projection = level.projection
    if not (projection.spec.prices_amounts and (projection.spec.claims or projection.cap)):
        return None
    counts, _, amounts = projection.history.current(projection.severity_factors, None).T
    sizes = amounts / counts
    shares = [share for share in _CLAIMS_ABOVE if share * len(sizes) >= 1]
    caps = {float(f"{size:.2g}") for size in np.quantile(sizes, 1 - np.array(shares))}
    rows = {}
    for cap in sorted({*caps, projection.cap or 0.0} - {0.0}):
        capped = projection.with_cap(cap)
        rows[cap] = {
            "claims_above": counts[sizes > cap].sum(),
            "loading": capped.observed_loading,
            "error_share": np.sqrt(process_variances(capped).capped.sum()) / capped.reported.capped.sum(),
        }
        if cap == projection.cap:
            lower, upper = interval(capped.observed_loading - 1, level.errors.excess)
            rows[cap] |= {"lower": 1 + lower, "upper": 1 + upper}
    if not rows:
        return None
    return pd.DataFrame(list(rows.values()), pd.Index([f"{cap:,.10g}" for cap in rows], name="cap"))
