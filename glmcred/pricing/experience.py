"""`glmcred experience`: existing rates, corrected by each risk's own claims, by a plan that is estimated or saved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.credibility import Plan, experience_rating, load_plan
from glmcred.credibility.experience.bridge import NO_BRIDGE, LastRating, bridge_of
from glmcred.credibility.experience.rules import groups_of
from glmcred.credibility.experience.saving import PLAN_FILE, RATING_FILES, read_last_rating, with_keys, write_rating
from glmcred.credibility.plan import ExperienceRating, applied_plan_of
from glmcred.data.axes import Unseen
from glmcred.data.reader import read_table
from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import TARIFF_FILES, check_targets, drafting
from glmcred.display import summarise
from glmcred.errors import DataError, ModelError, counted, diverted_warnings, warn
from glmcred.findings import Finding
from glmcred.pricing.history_files import HistoryFiles, HistoryRows, number_columns, read_history
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.rater import Rater
from glmcred.pricing.rating import open_tariff
from glmcred.pricing.run.steps import noting_warnings
from glmcred.progress import announce
from glmcred.review.report.experience import write_experience_report
from glmcred.review.validation.backtest import NO_EXPERIENCE, backtest, best_rules
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import at_cost, with_unseen_at_base
from glmcred.tariff.tariff import Tariff

OUTPUTS = ("report.html", *RATING_FILES, *TARIFF_FILES, "set_aside.csv")
_FURTHER_TABLES = {"Bridge": "bridge.csv", "Backtest": "backtest.csv"}
_BY_COLUMN = ("cap", "share_below_cap", "development", "floor", "ceiling")


@dataclass(frozen=True)
class ExperienceRequest:
    """What the command was asked for."""

    history: Path
    claims: Path | None
    group: list[str] | None
    period: str | None
    response: str | None
    fields: Mapping[str, Any]
    """The flags that describe the files, as fields of a spec."""
    prior: Path | str | None
    """A tariff's file or a column of the history. Without it, the plan's prior or else the history's mean."""
    unseen: Unseen
    rules: Mapping[str, Any]
    """The arguments of `experience_rating` that were given; for a backtest, some are lists."""
    plan: Path | None
    last: Path | None
    backtest: bool
    out: Path


def rate_experience(request: ExperienceRequest) -> str:
    """Rate the history and write the files. Returns the text that the command ends with."""
    findings: list[Finding] = []
    with noting_warnings(findings):
        return _rate_experience(request, findings)


def _rate_experience(request: ExperienceRequest, findings: list[Finding]) -> str:
    """`findings` grows with each warning, for the report."""
    plan = None if request.plan is None else load_plan(request.plan)
    history = _history_files(request, plan)
    inputs = _input_files(request, history)
    check_targets([request.out / name for name in (*OUTPUTS, *_FURTHER_TABLES.values())], inputs)
    last, last_rating = _read_last(request.last, history)
    prior = _prior(request, plan)
    read = read_history(history, _columns_to_read(prior, request.rules, plan))

    announce(f"Rating the experience of {counted(len(read.rows), 'row')}")
    lines = []
    if isinstance(prior, Tariff):
        rater = Rater(at_cost(prior), request.unseen, f"'{history.file}'")
        # A policy without any cover has no experience.
        rows = read.rows[(rater.rates(read.rows) > 0) | (read.rows[history.response] > 0)]
        read = HistoryRows(rows, read.exposure, read.claims, read.set_aside)
        lines = rater.tell_of_unseen()
    names: dict[str, Any] = {"group": history.group, "period": history.period}
    names |= {"response": history.response, "exposure": read.exposure}
    if prior is None:
        prior = _mean_rate(read.rows, names, request.rules)
    in_use = with_unseen_at_base(prior) if isinstance(prior, Tariff) and request.unseen == "base" else prior

    tables = {}
    rules = dict(request.rules)
    if request.backtest:
        tables["Backtest"] = backtest(read.rows, **names, prior=in_use, claims=read.claims, **rules)
        rules = _with_best_rules(rules, tables["Backtest"])
        lines += ["", _backtest_summary(tables["Backtest"])]
    if plan is None:
        rating = experience_rating(read.rows, **names, prior=in_use, claims=read.claims, last=last, **rules)
    else:
        plan = replace(plan, **names, ratio=None)
        rating = plan.rate(read.rows, prior=in_use, claims=read.claims, last=last, **rules)
        _warn_if_limit_is_idle(plan, last)
    if last_rating is not None:
        tables |= _bridge(rating, last_rating)

    announce("Writing the tables")
    written = _write(rating, prior, tables, read.set_aside, findings, request.out, inputs)
    return "\n".join([*lines, "", rating.summary(), "", f"Wrote {', '.join(written)} in '{request.out}'"])


def _history_files(request: ExperienceRequest, plan: Plan | None) -> HistoryFiles:
    """The files, with the plan's columns where no flag names another."""
    group = request.group
    period = request.period
    response = request.response
    fields = dict(request.fields)
    if plan is not None:
        group = group or list(groups_of(plan))
        period = period or plan.period
        response = response or plan.response
        if not fields["start"]:
            fields["exposure"] = fields["exposure"] or plan.exposure
    if not group or not response:
        raise ModelError("The plan rates a ratio, and this command needs totals.", "Name their column as --response.")
    return HistoryFiles(request.history, request.claims, group, period, response, fields)


def _input_files(request: ExperienceRequest, history: HistoryFiles) -> list[Path]:
    files = [*history.files, *(path for path in (request.prior, request.plan) if isinstance(path, Path))]
    if request.last is None:
        return files
    if request.last.is_dir():
        return [*files, *(request.last / name for name in RATING_FILES)]
    return [*files, request.last]


def _read_last(path: Path | None, history: HistoryFiles) -> tuple[Any, LastRating | None]:
    """The last modifications, and the whole last rating if `path` is its folder."""
    if path is None:
        return None, None
    if not path.is_dir():
        return read_table(path, text=list(history.group), numbers="modification"), None
    rating = read_last_rating(path, load_plan(path / PLAN_FILE))
    return rating.modification, rating


def _prior(request: ExperienceRequest, plan: Plan | None) -> Tariff | str | None:
    if isinstance(request.prior, Path):
        return open_tariff(request.prior)
    if request.prior is not None or plan is None:
        return request.prior
    if not isinstance(plan.prior, Tariff | str):
        raise ModelError("The plan holds no prior.", "Give the existing rates by --tariff FILE or --prior COLUMN.")
    return plan.prior


def _columns_to_read(prior: Tariff | str | None, rules: Mapping[str, Any], plan: Plan | None) -> ModelColumns:
    names: list[object] = [prior]
    for rule in _BY_COLUMN:
        value = rules.get(rule, getattr(plan, rule, None))
        names += value if isinstance(value, list) else [value]
    columns = number_columns(names)
    return columns | ModelColumns.of_tariff(at_cost(prior)) if isinstance(prior, Tariff) else columns


def _mean_rate(rows: pd.DataFrame, names: Mapping[str, Any], rules: Mapping[str, Any]) -> Tariff:
    """One rate for all: that of the whole history, in today's money and fully reported."""
    response = names["response"]
    if not rows[response].any():
        raise DataError(f"The history has no claims in '{response}', and so no mean.", "Give --tariff or --prior.")
    levelling = {name: rules[name] for name in ("inflation", "development", "as_of") if name in rules}
    with diverted_warnings():
        table = experience_rating(rows, **names, prior=Tariff((Cover(1.0),)), collective=1, kappa=1, **levelling).table
    mean = float(table["actual"].sum() / table["expected"].sum())
    return Tariff((Cover(mean),), (f"Took the portfolio's mean rate, {mean:.6g}.",))


def _with_best_rules(rules: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    if table["plan"].iloc[0] == NO_EXPERIENCE:
        warn(
            "In the backtest, the existing rates alone foretold later claims better than any of the plans.",
            "The rating uses the best of the plans. Try a lower --cap, or do without experience rating.",
            kind="experience does not predict",
        )
    return {**rules, **best_rules(table)}


def _backtest_summary(table: pd.DataFrame) -> str:
    shown = table[["plan", "deviance", "difference", "standard_error", "efficiency"]]
    best = table.loc[table["plan"] != NO_EXPERIENCE, "plan"].iloc[0]
    return summarise("Backtest", {"The rating uses": best}, {"Plans, the best first": shown})


def _warn_if_limit_is_idle(plan: Plan, last: object) -> None:
    if plan.limit_change is not None and last is None:
        warn(
            "The plan limits the change from the last modification, but none is given, so every account counts as new.",
            "For renewals, give --last.",
            kind="no renewals",
        )


def _bridge(rating: ExperienceRating, last: LastRating) -> dict[str, pd.DataFrame]:
    """The bridge as a further table. The modifications stand without one."""
    try:
        return {"Bridge": bridge_of(applied_plan_of(rating), last)}
    except ModelError as error:
        finding = error.findings[0]
        if finding.kind != NO_BRIDGE:
            raise
        warn(f"No bridge is written. {finding.problem}", finding.remedy, kind=NO_BRIDGE)
        return {}


def _write(
    rating: ExperienceRating,
    prior: Tariff | str,
    tables: Mapping[str, pd.DataFrame],
    set_aside: pd.DataFrame,
    findings: list[Finding],
    out: Path,
    inputs: list[Path],
) -> list[str]:
    """Write all files or none, and give their names. They hold the prior as it was given, whatever --unseen says."""
    applied = applied_plan_of(rating)
    corrected = prior * rating.tariff(corrections_only=True) if isinstance(prior, Tariff) else rating.tariff()
    further = {title: table if title == "Backtest" else with_keys(table) for title, table in tables.items()}
    with drafting(out, inputs, obsolete=_FURTHER_TABLES.values()) as drafts:
        write_rating(replace(applied, plan=replace(applied.plan, prior=prior)), rating.table, drafts, further)
        write_table(set_aside, drafts / "set_aside.csv")
        for title, table in further.items():
            write_table(table, drafts / _FURTHER_TABLES[title])
        for name in TARIFF_FILES:
            corrected.save(drafts / name)
        write_experience_report(drafts / OUTPUTS[0], rating, tables.get("Bridge"), tables.get("Backtest"), findings)
    return [*OUTPUTS, *(_FURTHER_TABLES[title] for title in further)]
