"""A rate review's figures together: as the report takes them, as sheets, and in a few sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmcred.arrays import Ints, sum_by
from glmcred.data.columns import is_among
from glmcred.data.levels import compact
from glmcred.errors import diverted_warnings, warn
from glmcred.findings import Finding
from glmcred.glm.details import FitDetails
from glmcred.review.comparison.covers import (
    CoverRates,
    CoverReview,
    Tariffs,
    covers_in_force,
    rate_covers,
    warn_of_other_covers,
)
from glmcred.review.comparison.dislocation import LEAST_SHARE, Dislocation, dislocation_of, signed
from glmcred.review.comparison.experience import Stability, control_table, one_way_tables, stabilities
from glmcred.review.comparison.level import (
    GIVEN_AWAY,
    NEW_BUSINESS,
    RENEWALS,
    business_table,
    level_table,
    limits_table,
)
from glmcred.review.comparison.relativities import FactorChange, factor_changes
from glmcred.review.validation.measures import double_lift_at_one_level
from glmcred.review.validation.segments import Segments, segment
from glmcred.tariff.core.record import tables_of
from glmcred.tariff.core.tables import Table
from glmcred.tariff.tariff import Tariff

UNSTABLE = 0.001
"""The p-value below which a factor is said to differ between periods. It is low, as many factors are tested."""
_LARGE_CHANGE = 0.25
_LARGE_NET = 0.02
_LARGE_EXCESS = 0.05
_STEEP_RISES = ("+30% to +50%", "above +50%")
_MOST_ONE_WAY_LEVELS = 20_000
_SHEET_NOTES = {
    "Level": "Premiums at the current, indicated and proposed rates, on the policies that have both. The relativity "
    "change is the mean move, up or down, that is left if the indicated total is brought to the current one.",
    "Renewals and new business": "The mean rate of the same policies as renewals, and as new business, which has no "
    "limit on change. Of the exposure, 90% has a change from the low one to the high one.",
    "Relativities": "The three sets are brought to one level. A level's indicated and proposed change is against the "
    "factor's mean. Its premium change comes from all factors, the overall level and the limits together.",
    "Dislocation": "Policies by their change from the current rate to the proposed one. Shares are of the exposure.",
    "Changes by segment": "Each segment's premium at the current, indicated and proposed rates.",
    "Double lift": "Policies in bands of exposure, from the largest indicated fall to the largest rise, with both "
    "rates scaled to the claims. The better rates lie nearer to the actual rate, whose 95% interval is lower to upper.",
    "Limits": "The premium that each limit adds or gives away. The change is against the premium without any limit.",
    "One-way": "The experience without allowance for other factors. Amounts are not capped. "
    f"A factor with more than {_MOST_ONE_WAY_LEVELS:,} levels shows its largest; its own sheet has them all.",
    "Control terms": "These are fitted, but the tariff does not charge for them. Lower to upper is the 95% interval.",
    "By period": "Each period's own relativity, with its 95% interval from lower to upper, beside the fitted one.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RateReview:
    """What needs current rates is empty without them. Mappings are by cover."""

    level: pd.DataFrame
    """By cover. If there is a dislocation, the last row is the whole policy, with its fees."""
    business: pd.DataFrame
    """The whole policy's mean rate and change, for renewals and for new business."""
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
    on_book_in_force: bool = False
    """Whether the changes are measured on the book in force, and not on the policies that were fitted."""
    has_indication: bool = True
    """False where two finished tariffs are compared: the indicated rates are then the proposed ones."""

    @property
    def limits_change(self) -> bool:
        """Whether the proposed tariff has a limit on change."""
        return GIVEN_AWAY in self.limits.index

    @property
    def leading_double_lift(self) -> str:
        """The cover whose double lift has the most claims. That is all covers together, if they have one."""
        claims = {cover: table["exposure"] @ table["actual_rate"] for cover, table in self.double_lift.items()}
        return max(reversed(claims), key=claims.__getitem__)

    @property
    def _basis(self) -> str:
        """The new rates that are spoken of first."""
        return "indicated" if self.has_indication else "proposed"

    def headline(self) -> list[str]:
        sentences = []
        covers = self.level
        if self.dislocation:
            whole = self.level.iloc[-1]
            covers = self.level.iloc[:-1]
            change = f"The {self._basis} change in level is {signed(whole[f'{self._basis}_change'])}"
            if self.has_indication:
                change += f", and the proposed one is {signed(whole['proposed_change'])}"
            sentences += [
                f"{change}.",
                *self.what_new_business_pays(),
                f"Apart from the level, the {self._basis} relativities move a policy's rate by "
                f"{whole['relativity_change']:.1%} on average.",
            ]
        sentences += self.what_limits_do()
        if len(covers):
            changes = [f"{cover} {signed(change)}" for cover, change in covers[f"{self._basis}_change"].items()]
            aside = ", before fees and limits" if self.limits_change else ""
            sentences.append(f"The {self._basis} change by cover{aside}: {', '.join(changes)}.")
        return sentences

    def what_new_business_pays(self) -> list[str]:
        if not (self.limits_change and len(self.business)):
            return []
        renewals, new = self.business["change"]
        return [f"Renewals change by {signed(renewals)}; new business, without the limit on change, by {signed(new)}."]

    def what_limits_do(self) -> list[str]:
        sentences = []
        if self.limits_change:
            given = self.limits.loc[GIVEN_AWAY].to_dict()
            sentences.append(
                f"The limit on rises gives away {-given['premium']:z,.0f}, or {-given['change']:z.1%} of the premium."
            )
        if len(self.limits):
            net = self.limits.loc["Net"].to_dict()
            sentences.append(
                f"All limits together change the premium by {net['premium']:+z,.0f}, or {signed(net['change'])}."
            )
        return sentences

    def findings(self) -> list[Finding]:
        """What a reader should look into, though nothing need be wrong. The run adds these to its own."""
        return [
            *self._very_large_changes(),
            *self._effect_of_limits(),
            *self._dear_new_business(),
            *self._steep_rises(),
            *self._drifts(),
        ]

    def _very_large_changes(self) -> Iterator[Finding]:
        for cover, row in self.level.iterrows():
            if abs(row[f"{self._basis}_change"]) > _LARGE_CHANGE:
                yield Finding(
                    f"The {self._basis} change of {signed(row[f'{self._basis}_change'])} is very large.",
                    "Check that the current and the new rates have the same covers, margins and fees, and the same "
                    "unit of exposure.",
                    kind="very large change",
                    rows=int(row["policies"]),
                    money=float(row[self._basis] - row["current"]),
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

    def _dear_new_business(self) -> Iterator[Finding]:
        """A total that is met through the limit on change falls on those whom the limit does not protect."""
        if not (self.has_indication and len(self.business)):
            return
        whole = self.level.iloc[-1]
        new = self.business["proposed"][NEW_BUSINESS] / self.business["current"][RENEWALS] - 1
        excess = (1 + new) / (1 + max(whole["indicated_change"], whole["proposed_change"])) - 1
        if excess > _LARGE_EXCESS:
            yield Finding(
                f"New business has no limit on change, and pays {signed(new)} against the current rates, where "
                f"renewals pay {signed(whole['proposed_change'])} and the indication is "
                f"{signed(whole['indicated_change'])}.",
                "Widen the limit, or aim at a lower total.",
                kind="new business pays more",
                money=float(whole["current"] * (new - whole["proposed_change"])),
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
        """The figures for the workbook, each with a note on how to read it."""
        frames = {
            "Level": _stacked([({}, self.level)]),
            "Renewals and new business": _stacked([({}, self.business)] if self.limits_change else []),
            "Relativities": _stacked(
                ({"cover": each.cover, "factor": each.name}, each.table) for each in self.relativities
            ),
            "Dislocation": _stacked([({}, self.dislocation.distribution)] if self.dislocation else []),
            "Changes by segment": _stacked([({}, self.segments)]),
            "Double lift": _stacked(({"cover": cover}, table) for cover, table in self.double_lift.items()),
            "Limits": _stacked([({}, self.limits)]),
            "One-way": _stacked(
                ({"cover": cover, "factor": factor}, _largest_levels(table))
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
    in_force: pd.DataFrame | None = None,
    by: Sequence[str] = (),
) -> RateReview:
    """`indicated` is the proposed tariff before its adjustments and limits; `current` may be a column of rates.

    The experience is that of `policies`. Changes are measured on them too, unless there is a book `in_force`, each row
    of which counts a year. They are shown by each rated column, and by those of `by`.
    """
    warn_of_other_covers(current, proposed)
    tariffs = Tariffs(current, indicated, proposed)
    if in_force is None:
        history = rate_covers(policies, exposure, tariffs, covers)
        book = history
    else:
        with diverted_warnings():
            history = rate_covers(policies, exposure, *_as_far_as_known(policies, tariffs, covers))
        book = rate_covers(in_force, None, tariffs, covers_in_force(in_force, proposed, covers))
    compared = list(filter(None, (each.comparable() for each in book)))
    whole = compared[-1] if compared and compared[-1].name == book[-1].name else None
    if "current" in book[-1].rates and whole is None:
        warn(
            "No policy has a current rate above 0, so there is nothing to compare with.",
            "Check the current rates.",
            kind="no current rate",
        )
    with_claims = compared if in_force is None else filter(None, (each.comparable() for each in history))
    double_lifts = {each.name: _double_lift(each) for each in with_claims}

    # What rating these policies has to warn of, it has said by now.
    with diverted_warnings():
        one_way, by_period = _experience(history, covers, tables_of(proposed), period)
        if whole and len(history) > 1:
            one_way[whole.name] = one_way_tables(history[-1], _segments(history[-1], tables_of(proposed), period))
        review = RateReview(
            level=level_table(compared),
            business=pd.DataFrame(),
            relativities=_changes_of_factors(book, compared, tables_of(proposed)),
            dislocation=None,
            segments=pd.DataFrame(),
            double_lift={name: table for name, table in double_lifts.items() if table is not None},
            limits=limits_table(book[-1], proposed),
            one_way=one_way,
            control={cover.name: control_table(cover.fits) for cover in covers},
            by_period=by_period,
            new_policies=0,
            on_book_in_force=in_force is not None,
        )
        if whole is None:
            return review
        moves, segments = _moves(whole, _segments(whole, [*tables_of(proposed), *_tables_of_current(current)], *by))
        charged = np.count_nonzero(book[-1].rates["proposed"] * book[-1].exposure)
        return replace(
            review,
            business=business_table(whole, proposed, current),
            dislocation=moves,
            segments=segments,
            new_policies=int(charged) - len(whole.exposure),
        )


def _as_far_as_known(
    policies: pd.DataFrame, tariffs: Tariffs, covers: Sequence[CoverReview]
) -> tuple[Tariffs, list[CoverReview]]:
    """The tariffs and the covers, without any current rates that need columns which only the book in force has."""

    def known(current: Tariff | str | None, frame: pd.DataFrame) -> Tariff | str | None:
        needed = [column for table in _tables_of_current(current) for column in table.columns]
        if isinstance(current, str):
            needed = [current]
        return current if all(column in frame for column in needed) else None

    own_covers = [replace(cover, current=known(cover.current, cover.policies)) for cover in covers]
    return replace(tariffs, current=known(tariffs.current, policies)), own_covers


def _tables_of_current(current: Tariff | str | None) -> list[Table]:
    return tables_of(current) if isinstance(current, Tariff) else []


def _segments(rated: CoverRates, tables: Sequence[Table], *others: str | None) -> dict[str, Segments]:
    """The policies cut by each column of the tables, and by any `others`."""
    columns = [column for table in tables for column in table.factor]
    columns += filter(None, others)
    return {column: segment(rated.policies, column, rated.exposure, tables) for column in dict.fromkeys(columns)}


def _experience(
    history: Sequence[CoverRates], covers: Sequence[CoverReview], tables: Sequence[Table], period: str | None
) -> tuple[dict[str, dict[str, pd.DataFrame]], list[Stability]]:
    """Each cover's one-way tables, and its models' factors by period."""
    one_way = {}
    by_period = []
    for rated, cover in zip(history, covers, strict=False):
        controls = [table for fit in cover.fits.values() for table in FitDetails(fit).control_tables.values()]
        segments_by = _segments(rated, [*rated.tables.get("proposed", tables), *controls], period)
        one_way[rated.name] = one_way_tables(rated, segments_by)
        if period:
            for model, fit in cover.fits.items():
                by_period += stabilities(rated, model, fit, segments_by, period)
    return one_way, by_period


def _changes_of_factors(
    book: Sequence[CoverRates], compared: Sequence[CoverRates], tables: Sequence[Table]
) -> list[FactorChange]:
    """Cover by cover. If some cover has no current rates of its own, the whole policy's stand in."""
    changes = []
    for rated in compared:
        if rated.tables or len(book) == 1:
            changes += factor_changes(rated, rated.tables.get("proposed", tables))
        elif rated.name == book[-1].name and len(compared) < len(book):
            changes += factor_changes(rated, tables, _covers_held(rated, book[:-1]))
    return changes


def _covers_held(whole: CoverRates, covers: Sequence[CoverRates]) -> Ints:
    """A code for each policy's combination of covers."""
    combination: Ints = np.zeros(len(whole.exposure), dtype=np.intp)
    for cover in covers:
        combination, _ = compact(2 * combination + is_among(whole.policies.index, cover.policies.index))
    return combination


def _moves(whole: CoverRates, segments_by: Mapping[str, Segments]) -> tuple[Dislocation, pd.DataFrame]:
    """The proposed changes, and those of each segment beside the indicated ones."""
    moves = dislocation_of(whole.policies, whole.exposure, whole.rates["current"], whole.rates["proposed"], segments_by)
    premium = whole.exposure * whole.rates["indicated"]
    indicated = {
        (column, level): total
        for column, (codes, levels) in segments_by.items()
        for level, total in zip(levels, sum_by(codes, premium, len(levels)), strict=True)
    }
    segments = moves.segments.rename(columns={"change": "proposed_change"})
    segments.insert(4, "indicated", np.array([indicated[key] for key in segments.index], dtype=np.float64))
    segments.insert(6, "indicated_change", segments["indicated"] / segments["current"] - 1)
    return moves, segments


def _double_lift(rated: CoverRates) -> pd.DataFrame | None:
    """The new rates are the indicated ones: a limit on change would tie the very policies on which the two disagree."""
    total = rated.count if rated.amount is None else rated.amount
    if total is None or not total.sum() > 0:
        return None
    table = double_lift_at_one_level(total, rated.exposure, rated.rates["current"], rated.rates["indicated"])
    return table.rename(columns={"proposed_rate": "indicated_rate"})


def _largest_levels(table: pd.DataFrame) -> pd.DataFrame:
    """The levels with the most exposure, in their own order."""
    by_exposure = np.argsort(-table["exposure"].to_numpy(), kind="stable")
    return table.iloc[np.sort(by_exposure[:_MOST_ONE_WAY_LEVELS])]


def _stacked(tables: Iterable[tuple[Mapping[str, str], pd.DataFrame]]) -> pd.DataFrame:
    """One frame, whose first columns are the tables' keys and indexes. A cover without a name needs no column."""
    frames = []
    for keys, table in tables:
        if len(table):
            flat = table.reset_index(drop=table.index.names == [None])
            frames.append(flat.assign(**keys)[[*keys, *flat.columns]])
    frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return frame.drop(columns="cover") if "cover" in frame and (frame["cover"] == "").all() else frame
