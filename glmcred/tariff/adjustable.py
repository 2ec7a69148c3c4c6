"""The methods by which a tariff is adjusted, from a rebased table to a minimum rate."""

from typing import Any, Self

from glmcred.data.axes import Unseen
from glmcred.errors import as_number, counted, require_name
from glmcred.tariff import adjustments
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.rating import rates as rating
from glmcred.tariff.simplification import simplified


class Adjustable(TariffRecord):
    """The part of `Tariff` whose methods each give a new tariff."""

    def rebase(self, term: str, level: object, *, cover: str | None = None) -> Self:
        """The same rates, with another level at a relativity of 1.

        Parameters
        ----------
        term : str
            The name of a table, as in `relativities()`. A random effect has no base.
        level : object
            The new base level, given as in `override`. For a linear term, the new base value.
        cover : str, optional
            In a sum, the one cover to change. By default every cover that has the term changes.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Rebase(term, level, cover).apply(self)

    def round(self, decimals: int, *, term: str | None = None, cover: str | None = None) -> Self:
        """Relativities rounded, halves upwards. Base rates, loadings and linear terms stay as they are.

        Parameters
        ----------
        decimals : int
            From 0 to 15. A relativity that would become 0 is an error.
        term : str, optional
            The one table to round. By default all are rounded.
        cover : str, optional
            In a sum, the one cover to change. By default every cover that has the term changes.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.RoundRelativities(decimals, term, cover).apply(self)

    def simplify(self, data: Any, tolerance: float = 0.03, *, exposure: str | None = None) -> Self:
        """As few rows as a tolerance allows, by merging neighbouring bands and dropping tables.

        Each cover keeps its own tables and its total. Monotone orders and fixed relativities stay, and so do linear and
        interpolated tables, and those that share their one column with another. Round, cap and override afterwards.

        Parameters
        ----------
        data : DataFrame
            The policies on which the change is measured, as in `predict`.
        tolerance : float, default 0.03
            The most that the root mean square change of a policy's log rate may be, in each cover, whether it is
            weighted by premium or by exposure. No one table moves a log rate by more than ten times as much.
        exposure : str, optional
            The column of exposures. Without it each row counts as 1.

        Returns
        -------
        Tariff
            A new tariff, whose last step gives the rows before and after, and the largest change of any policy.

        Notes
        -----
        Each step is the one that costs least for each row that it saves. A merged band takes the premium-weighted mean
        of its log relativities, and a factor's levels are not merged. A level or band that none of the policies has
        moves by at most twice the tolerance.

        Examples
        --------
        >>> import glmcred as gc, pandas as pd
        >>> cars = pd.DataFrame({"age": [20, 30, 40, 50], "years": 1000, "claims": [200, 102, 100, 98]})
        >>> ages = gc.Bands("age", [25, 35, 45])
        >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[ages]).fit(cars)
        >>> fit.tariff().simplify(cars, exposure="years").relativities()["level"].tolist()
        ['< 25', '>= 25']
        """
        return simplified(self, data, tolerance, exposure)

    def cap(
        self, term: str, *, lower: float | None = None, upper: float | None = None, cover: str | None = None
    ) -> Self:
        """A table's relativities held between two limits, that for unseen levels too.

        If a column has a factor's table and tables of other kinds, they become one, so that their product is capped. A
        table of that column that cannot be included gets a warning. So does a two-way table that carries the column's
        relativity past a limit; it is a term of its own, and is not changed.

        Parameters
        ----------
        term : str
            The name of a table, as in `relativities()`.
        lower, upper : float, optional
            The least and the greatest relativity. Give either or both.
        cover : str, optional
            In a sum, the one cover to change. By default every cover that has the term changes.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Cap(term, lower, upper, cover).apply(self)

    def override(self, term: str, level: object, relativity: float, *, cover: str | None = None) -> Self:
        """One relativity replaced.

        Nothing is refitted around it; a term's `fixed=` does that. Several tables on one column are treated as in
        `cap`.

        Parameters
        ----------
        term : str
            The name of a table, as in `relativities()`.
        level : object
            A value of the column (for bands, any value in the band), a tuple of values for an interaction or a nested
            effect, None for the missing level, or a label from `relativities()`.
        relativity : float
            The new relativity, above 0.
        cover : str, optional
            In a sum, the one cover to change. By default every cover that has the term changes.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Override(term, level, relativity, cover).apply(self)

    def with_loading(self, name: str, factor: float, *, cover: str | None = None, margin: bool = False) -> Self:
        """Every cover's rate times a factor. Loadings do not apply to fees.

        Parameters
        ----------
        name : str
            The name under which the loading is listed.
        factor : float
            Above 0.
        cover : str, optional
            In a sum, the one cover to load. By default all are loaded.
        margin : bool
            Whether the loading is no expected cost, as for expenses or profit. A model that takes the tariff as its
            prior compares claims with the rates without margins, and its own rates carry the margins on top. Any other
            loading is cancelled by such a model.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Loading(name, factor, cover, margin).apply(self)

    def with_fee(self, name: str, amount: float) -> Self:
        """An amount added to the rate of every policy that has a cover.

        Parameters
        ----------
        name : str
            The name under which the fee is listed.
        amount : float
            For one unit of exposure; 0 or more.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Fee(name, amount).apply(self)

    def limit_change(self, column: str, *, down: float | None = None, up: float | None = None) -> Self:
        """Each policy's rate, with its fees, held near its last one. It replaces an earlier limit.

        Parameters
        ----------
        column : str
            The column of last rates, for one unit of exposure. A policy whose last rate is missing or 0 is new, and has
            no limit.
        down, up : float, optional
            The largest fall and the largest rise, as shares: 0.1 is 10%. A side that is left out has no limit.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.LimitChange(column, down, up).apply(self)

    def with_minimum(self, amount: float) -> Self:
        """The least rate of a policy that has a cover. It replaces an earlier minimum.

        Parameters
        ----------
        amount : float
            For one unit of exposure. It overrules the limit on change.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        return adjustments.Minimum(amount).apply(self)

    def with_rounding(self, unit: float) -> Self:
        """Each policy's rate rounded to a multiple of a unit, halves upwards. It replaces an earlier rounding.

        The rounding comes after all else, the minimum included.

        Parameters
        ----------
        unit : float
            Such as 0.01, 0.05 or 1. It applies to the rate for one unit of exposure.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.

        Examples
        --------
        >>> import glmcred as gc, pandas as pd
        >>> cars = pd.DataFrame({"area": ["A", "B"], "amount": [20_112, 15_338], "years": [100, 100]})
        >>> tariff = gc.GLM("gamma", response="amount", exposure="years", terms=["area"]).fit(cars).tariff()
        >>> tariff.with_rounding(0.05).predict(cars).tolist()
        [201.1, 153.4]
        """
        return adjustments.RoundRate(unit).apply(self)

    def rebalance(self, data: Any, *, total: float, exposure: str | None = None, unseen: Unseen = "error") -> Self:
        """The base rate, or all those of a sum, scaled so that the policies pay a given total.

        The total is met after the fees, the limit on change and the minimum. If those rule it out, the error says how
        much the policies pay at least or at most. Under a rounding it is met as nearly as rounded rates allow.

        Parameters
        ----------
        data : DataFrame
            The policies, as in `predict`.
        total : float
            The sum of rate times exposure.
        exposure : str, optional
            The column of exposures. Without it each row counts as 1.
        unseen : {"error", "base"}
            As in `predict`.

        Returns
        -------
        Tariff
            A new tariff, with one more of its `steps`.
        """
        require_name("exposure", exposure)
        total = as_number("total", total, above=0)
        paid, rows = rating.paid_by(self, data, exposure, unseen)
        factor = self._price.factor_for(total, paid)
        reason = f"Rebalanced to a total of {total:,.2f} on {counted(rows, 'row')}"
        return adjustments.Rescale(factor, reason).apply(self)
