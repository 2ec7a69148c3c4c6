"""A rate review's figures together: as the report takes them, as sheets, and in a few sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Ints, sum_by
from glmcred.data.levels import compact
from glmcred.errors import diverted_warnings, warn
from glmcred.findings import Finding
from glmcred.glm.distributions.families import family_of
from glmcred.review.comparison.covers import Book, CoverReview, books_of
from glmcred.review.comparison.dislocation import LEAST_SHARE, Dislocation, dislocation_of, signed
from glmcred.review.comparison.experience import Cuts, Stability, control_table, one_way_tables, stabilities
from glmcred.review.comparison.level import GIVEN_AWAY, level_table, limits_table
from glmcred.review.comparison.relativities import FactorChange, factor_changes
from glmcred.review.validation.measures import double_lift_of
from glmcred.review.validation.rates import control_tables, factor_of, tables_of
from glmcred.review.validation.sample import Sample
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.tables import Table
from glmcred.tariff.tariff import Tariff

UNSTABLE = 0.001
"""The p-value below which a factor is said to differ between periods. It is low, as many factors are tested."""
_LARGE_CHANGE = 0.25
_LARGE_NET = 0.02
_STEEP_RISES = ("+30% to +50%", "above +50%")
_SHEET_NOTES = {
    "Level": "Premiums at the current, indicated and proposed rates, on the policies that have both. The relativity "
    "change is the mean move, up or down, that is left if the indicated total is brought to the current one.",
    "Relativities": "The three sets are brought to one level. A level's indicated and proposed change is against the "
    "factor's mean. Its premium change comes from all factors, the overall level and the limits together.",
    "Dislocation": "Policies by their change from the current rate to the proposed one. Shares are of the exposure.",
    "Changes by segment": "Each segment's premium at the current, indicated and proposed rates.",
    "Double lift": "Policies in bands of exposure, from the largest indicated fall to the largest rise, with both "
    "rates scaled to the claims. The better rates lie nearer to the actual rate, whose 95% interval is lower to upper.",
    "Limits": "The premium that each limit adds or gives away. The change is against the premium without any limit.",
    "One-way": "The experience without allowance for other factors. Amounts are not capped.",
    "Control terms": "These are fitted, but the tariff holds each at its base. Lower to upper is the 95% interval.",
    "By period": "Each period's own relativity, with its 95% interval from lower to upper, beside the fitted one.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RateReview:
    """What needs current rates is empty without them. Mappings are by cover."""

    level: pd.DataFrame
    """By cover. If there is a dislocation, the last row is the whole policy, with its fees."""
    relativities: Sequence[FactorChange]
    dislocation: Dislocation | None
    segments: pd.DataFrame
    """By column and level: the indicated change in premium beside the proposed one, from the largest rise down."""
    double_lift: Mapping[str, pd.DataFrame]
    limits: pd.DataFrame
    one_way: Mapping[str, Mapping[str, pd.DataFrame]]
    control: Mapping[str, pd.DataFrame]
    by_period: Sequence[Stability]
    new_policies: int
    """Those without a current rate, which are left out of the comparison."""

    def headline(self) -> list[str]:
        sentences = []
        if self.dislocation:
            whole = self.level.iloc[-1]
            sentences += [
                f"The indicated change in level is {signed(whole['indicated_change'])}, and the proposed one is "
                f"{signed(whole['proposed_change'])}.",
                f"Apart from the level, the indicated relativities move a policy's rate by "
                f"{whole['relativity_change']:.1%} on average.",
            ]
        sentences += self.what_limits_do()
        covers = self.level.iloc[: -1 if self.dislocation else None]
        changes = [f"{cover} {signed(change)}" for cover, change in covers.get("indicated_change", pd.Series()).items()]
        return sentences + [f"The indicated change by cover: {', '.join(changes)}."] * bool(changes)

    def what_limits_do(self) -> list[str]:
        if not len(self.limits):
            return []
        premium, change = (self.limits[column]["Net"] for column in ("premium", "change"))
        sentences = [f"All limits together change the premium by {premium:+z,.0f}, or {signed(change)}."]
        if GIVEN_AWAY in self.limits.index:
            given = self.limits.loc[GIVEN_AWAY]
            sentences.insert(
                0,
                f"The limit on rises gives away {-given['premium']:z,.0f}, or {-given['change']:z.1%} of the premium.",
            )
        return sentences

    def findings(self) -> list[Finding]:
        """What a reader should look into, though nothing need be wrong. The run adds these to its own."""
        return [*self._very_large_changes(), *self._effect_of_limits(), *self._steep_rises(), *self._drifts()]

    def _very_large_changes(self) -> Iterator[Finding]:
        for cover, row in self.level.iterrows():
            if abs(row["indicated_change"]) > _LARGE_CHANGE:
                yield Finding(
                    f"The indicated change of {signed(row['indicated_change'])} is very large.",
                    "Check that the current and the new rates have the same covers, margins and fees, and the same "
                    "unit of exposure.",
                    kind="very large change",
                    rows=int(row["policies"]),
                    money=float(row["indicated"] - row["current"]),
                ).within(str(cover))

    def _effect_of_limits(self) -> Iterator[Finding]:
        if not len(self.limits):
            return
        net = self.limits.loc["Net"].to_dict()
        if abs(net["change"]) > _LARGE_NET:
            side = "below" if net["change"] < 0 else "above"
            yield Finding(
                f"The limits leave the premium {abs(net['change']):.1%} {side} what the rates would bring without "
                "them.",
                kind="limits move the premium",
                rows=int(net["policies"]),
                money=float(net["premium"]),
            )

    def _steep_rises(self) -> Iterator[Finding]:
        if self.dislocation is None:
            return
        steep = self.dislocation.distribution.loc[list(_STEEP_RISES)].sum()
        if steep["share"] >= LEAST_SHARE:
            yield Finding(
                f"The rate rises by more than 30% for {steep['share']:.1%} of the exposure.",
                kind="steep rises",
                rows=int(steep["rows"]),
                money=float(steep["proposed"] - steep["current"]),
            )

    def _drifts(self) -> Iterator[Finding]:
        for each in self.by_period:
            if each.p_value < UNSTABLE:
                yield Finding(
                    f"The {each.model.lower()} relativities of '{each.name}' differ between periods by more than "
                    "chance explains.",
                    kind="unstable relativities",
                    column=each.name,
                ).within(each.cover)

    def sheets(self) -> dict[str, pd.DataFrame]:
        moves = self.dislocation
        frames = {
            "Level": _stacked([({}, self.level)]),
            "Relativities": _stacked(({"cover": f.cover, "factor": f.name}, f.table) for f in self.relativities),
            "Dislocation": _stacked([({}, moves.distribution)] if moves else []),
            "Changes by segment": _stacked([({}, self.segments)]),
            "Double lift": _stacked(({"cover": cover}, table) for cover, table in self.double_lift.items()),
            "Limits": _stacked([({}, self.limits)]),
            "One-way": _stacked(
                ({"cover": cover, "factor": factor}, table)
                for cover, tables in self.one_way.items()
                for factor, table in tables.items()
            ),
            "Control terms": _stacked(({"cover": cover}, table) for cover, table in self.control.items()),
            "By period": _stacked(
                ({"cover": each.cover, "model": each.model, "factor": each.name}, each.table) for each in self.by_period
            ),
        }
        for name, frame in frames.items():
            frame.attrs["note"] = _SHEET_NOTES[name]
        return {name: frame for name, frame in frames.items() if len(frame)}


def review_rates(
    policies: pd.DataFrame,
    *,
    exposure: str | None,
    proposed: Tariff,
    indicated: Tariff,
    current: Tariff | str | None,
    covers: Sequence[CoverReview],
    period: str | None = None,
) -> RateReview:
    """`indicated` is the proposed tariff before its adjustments and limits; `current` may be a column of rates."""
    books = books_of(policies, exposure, {"indicated": indicated, "proposed": proposed}, current, covers)
    compared = [each for book in books if "current" in book.rates and len((each := book.compared()).exposure)]
    whole = compared[-1] if compared and compared[-1].name == books[-1].name else None
    if "current" in books[-1].rates and whole is None:
        warn("No policy has a current rate above 0, so there is nothing to compare with. Check the current rates.")
    tables = tables_of(proposed)
    one_way, by_period = {}, []
    # What rating these policies has to say, it has said by now.
    with diverted_warnings():
        for book, cover in zip(books, covers, strict=False):
            controls = [table for fit in cover.fits.values() for table in control_tables(fit).values()]
            cuts = _cuts(book, [*book.tables.get("proposed", tables), *controls], period)
            one_way[book.name] = one_way_tables(book, cuts)
            for model, fit in cover.fits.items() if period else ():
                by_period += stabilities(book, model, fit, cuts, str(period))
        changes = [
            change
            for book in compared
            if book.tables or len(books) == 1
            for change in factor_changes(book, book.tables.get("proposed", tables))
        ]
        moves, segments = None, pd.DataFrame()
        if whole:
            if not whole.tables and len(compared) < len(books):
                changes += factor_changes(whole, tables, _covers_held(whole, books[:-1]))
            if len(books) > 1:
                one_way[whole.name] = one_way_tables(books[-1], _cuts(books[-1], tables, period))
            rated = _cuts(whole, [*tables, *tables_of(current)], None)
            moves, segments = _moves(whole, rated)
    return RateReview(
        level=level_table(compared),
        relativities=changes,
        dislocation=moves,
        segments=segments,
        double_lift={book.name: lift for book in compared if (lift := _double_lift(book)) is not None},
        limits=limits_table(books[-1], proposed),
        one_way=one_way,
        control={cover.name: control_table(cover.fits) for cover in covers},
        by_period=by_period,
        new_policies=int((books[-1].rates["proposed"] * books[-1].exposure > 0).sum()) - len(whole.exposure)
        if whole
        else 0,
    )


def _cuts(book: Book, tables: Sequence[Table], period: str | None) -> Cuts:
    columns = [*(column for table in tables for column in factor_of(table)), *filter(None, [period])]
    return {column: segment(book.policies, column, book.exposure, tables) for column in dict.fromkeys(columns)}


def _moves(book: Book, cuts: Cuts) -> tuple[Dislocation, pd.DataFrame]:
    """The proposed changes, and those of each segment beside the indicated ones."""
    moves = dislocation_of(book.policies, book.exposure, book.rates["current"], book.rates["proposed"], cuts)
    premium = book.exposure * book.rates["indicated"]
    indicated = {
        (column, level): total
        for column, (codes, levels) in cuts.items()
        for level, total in zip(levels, sum_by(codes, premium, len(levels)), strict=True)
    }
    segments = moves.segments.rename(columns={"change": "proposed_change"})
    segments.insert(4, "indicated", np.array([indicated[segment] for segment in segments.index], dtype=np.float64))
    segments.insert(6, "indicated_change", segments["indicated"] / segments["current"] - 1)
    return moves, segments


def _covers_held(whole: Book, covers: Sequence[Book]) -> Ints:
    held: Ints = np.zeros(len(whole.exposure), dtype=np.intp)
    for cover in covers:
        held = compact(2 * held + whole.policies.index.isin(cover.policies.index))[0]
    return held


def _double_lift(book: Book) -> pd.DataFrame | None:
    """Both rates are scaled to the claims, so that neither's margins nor its level decide the contest.

    The new rates are the indicated ones: a limit on change would tie the very policies on which the two disagree.
    """
    total = book.count if book.amount is None else book.amount
    if total is None or not total.sum() > 0:
        return None
    total, family = np.maximum(total, 0), family_of("quasipoisson")
    old, new = (
        Sample(total, book.exposure, rate * (total.sum() / (book.exposure @ rate)), family)
        for rate in (book.rates["current"], book.rates["indicated"])
    )
    return double_lift_of(old, new).rename(columns={"proposed_rate": "indicated_rate"})


def _stacked(tables: Iterable[tuple[Mapping[str, str], pd.DataFrame]]) -> pd.DataFrame:
    """One frame, whose first columns are the tables' keys and indexes. A cover without a name needs no column."""
    frames = []
    for keys, table in tables:
        flat = table.reset_index(drop=table.index.names == [None])
        frames += [flat.assign(**keys)[[*keys, *flat.columns]]] * bool(len(table))
    frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return frame.drop(columns="cover") if "cover" in frame and (frame["cover"] == "").all() else frame
