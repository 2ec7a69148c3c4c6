"""The tariff: one cover or a sum of named covers, and how it came about."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import pandas as pd

from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame
from glmcred.display import Summary, readable
from glmcred.errors import ModelError, counted, quoted, require_choice, require_flag, require_name
from glmcred.tariff import adjustments, formats, importing
from glmcred.tariff.adjustable import Adjustable
from glmcred.tariff.core import combining, listing
from glmcred.tariff.core.differences import differences
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, columns_to_fetch, rated_policies
from glmcred.tariff.quotes import quotes_of
from glmcred.tariff.rating import rates as rating


@dataclass(frozen=True, eq=False, repr=False)
class Tariff(Adjustable):
    """A base rate and tables of relativities, or a sum of such covers, with any fees and limits.

    Get one from a result's `tariff()` or from `load_tariff`. A tariff never changes: each adjustment returns a new one.
    `left * right` rates each policy at the product of the two tariffs' rates.

    A policy's rate is the sum of its covers, plus the fees, then limited in its change, then raised to the minimum,
    then rounded, whatever the order of the calls. Every amount is for one unit of exposure.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> cars = pd.DataFrame({"area": ["A", "B"], "claims": [200, 150], "years": [2000, 1000]})
    >>> tariff = gc.GLM("poisson", response="claims", exposure="years", terms=["area"]).fit(cars).tariff()
    >>> sold = tariff.with_loading("average claim", 2000).with_loading("expenses", 1.25, margin=True)
    >>> sold.with_fee("policy", 25).predict(cars).round(2).tolist()
    [275.0, 400.0]
    """

    @classmethod
    def from_covers(cls, covers: Mapping[str, "Tariff"], *, when: Mapping[str, str] | None = None) -> "Tariff":
        """The sum of named covers, such as damage, theft and injury.

        Parameters
        ----------
        covers : dict of str to Tariff
            Each cover's tariff. Fees, a limit on change and a minimum are given to the sum.
        when : dict of str to str, optional
            For each optional cover, the column that says which policies have it: those where the column is true, yes or
            above 0. An empty cell means no. A policy without any cover has a rate of 0.

        Returns
        -------
        Tariff
            The sum.
        """
        if not isinstance(covers, Mapping) or not covers or not all(isinstance(name, str) and name for name in covers):
            raise ModelError('Give each cover a name: Tariff.from_covers({"damage": damage, "theft": theft}).')
        others = [name for name, tariff in covers.items() if not isinstance(tariff, Tariff)]
        if others:
            raise ModelError(f"The cover {quoted(others)} is no Tariff. A fit gives one by tariff().")
        if not isinstance(when, Mapping | None):
            raise ModelError('when gives a column for each optional cover: when={"theft": "has_theft"}.')
        for name, column in (when or {}).items():
            require_choice("a cover in when", name, covers)
            require_name(f"when['{name}']", column)
        return cls._of(combining.sum_of(covers, when or {}))

    @classmethod
    def from_model(cls, fitted: Any) -> "Tariff":
        """A fitted log-link model of statsmodels or glum, as tables that give its rates exactly.

        The model may hold factors in any coding, numbers, their logarithms, and interactions of two factors. Any other
        term is refused by name. The rates are those at an exposure of 1 and an offset of 0.

        Parameters
        ----------
        fitted : statsmodels result or glum estimator
            One of statsmodels needs a formula. One of glum needs a formula or a data frame.

        Returns
        -------
        Tariff
            The model's tables.

        Notes
        -----
        For a spline, a square or a slope for each level, put the values in a column or cut them into bands, and fit
        again. A model's only offset counts as its exposure. In statsmodels, an offset beside `exposure` or
        `var_weights` holds relativities, and becomes a table if it is a column or its logarithm. glum does not keep its
        offset, so the tariff lacks it. A level without claims or data, and a fit that did not converge, get a warning.

        Examples
        --------
        >>> import glmcred as gc, pandas as pd, statsmodels.api as sm
        >>> cars = pd.DataFrame({"area": list("AABB"), "claims": [90, 110, 70, 80], "years": [1000, 1000, 500, 500]})
        >>> model = sm.GLM.from_formula("claims ~ area", cars, family=sm.families.Poisson(), exposure=cars["years"])
        >>> gc.Tariff.from_model(model.fit()).predict(cars).round(3).tolist()
        [0.1, 0.1, 0.15, 0.15]
        """
        return cls._of(importing.imported(fitted))

    @property
    def covers(self) -> tuple[str, ...]:
        """The names of the covers, which only `from_covers` gives them."""
        return tuple(cover.name for cover in self._covers if cover.name)

    @property
    def base_rate(self) -> float:
        """The rate at every base level, before loadings."""
        return combining.only_cover(self, "have one base rate").base_rate

    def predict(self, data: Any, *, unseen: Unseen = "error") -> Any:
        """Each policy's rate per unit of exposure.

        Parameters
        ----------
        data : DataFrame
            The policies, with the tariff's `columns`: a pandas, Polars or Arrow frame, a DuckDB relation or a Spark
            DataFrame.
        unseen : {"error", "base"}
            Whether a level that a factor's table does not list is an error, or is rated at the base level. Shrunk
            tables and tables of groups have a row of their own for such levels.

        Returns
        -------
        Series or DataFrame
            For pandas, the rates on the data's index. Any other frame comes back with a column `rate` added.
        """
        return rating.predict(self, data, unseen)

    def breakdown(self, data: Any, *, unseen: Unseen = "error") -> pd.DataFrame:
        """Each policy's rate and what it is made of.

        Parameters
        ----------
        data : DataFrame
            The policies, in memory.
        unseen : {"error", "base"}
            As in `predict`.

        Returns
        -------
        DataFrame
            For one cover, the base rate, each loading and each table's relativity, which multiply. For a sum, each
            cover's rate as `rate_<cover>`. Then the amounts that each fee, the limit on change, the minimum and the
            rounding add, and last the `rate`. A name that is taken gets a number, as in `rate_2`.
        """
        require_choice("unseen", unseen, ("error", "base"))
        return listing.breakdown(self, rated_policies(self, as_frame(data, columns_to_fetch(self))), unseen)

    def cover(self, name: str) -> "Tariff":
        """One cover of a sum as a tariff of its own, without the sum's fees, limits and rounding.

        Parameters
        ----------
        name : str
            One of `covers`.

        Returns
        -------
        Tariff
            The cover. An optional one stays optional.
        """
        return replace(self, _covers=(adjustments.cover_named(self, name),), _price=PriceRules())

    def relativities(self) -> pd.DataFrame:
        """Every row of every table, with what each model said of it.

        Returns
        -------
        DataFrame
            `term`, `level`, `relativity` and `status` ("base", "unseen" or empty), after `cover` in a sum. Columns such
            as `frequency_lower` and `severity_credibility` follow, which never enter a rate. A linear term has one row,
            with the relativity for one unit.
        """
        return listing.relativities(self._covers)

    def summary(self) -> Summary:
        """The base rate, loadings, fees and limits, a line for each table, the steps and the provenance.

        Returns
        -------
        str
            Text, which a notebook shows as tables.
        """
        return listing.summary(self)

    def differences(self, other: "Tariff") -> pd.DataFrame:
        """The figures in which two tariffs differ by more than one part in 10^12.

        Parameters
        ----------
        other : Tariff
            The tariff to compare with.

        Returns
        -------
        DataFrame
            `term`, `level`, `before` (this tariff), `after` (the other) and `change`, which is `after / before - 1`. A
            figure that only one tariff has is missing for the other.
        """
        if not isinstance(other, Tariff):
            raise ModelError(f"differences takes a Tariff, not a {type(other).__name__}. A fit gives one by tariff().")
        return differences(self, other)

    def test_quotes(self) -> pd.DataFrame:
        """Policies that touch every row, edge and rule of the tariff, with their rates, to check a rating system by.

        Each differs from a base policy in as few columns as it can. A row that no policy can reach gets a warning.

        Returns
        -------
        DataFrame
            The tariff's `columns`, with levels as text; any columns that it derives from them; and `rate`.

        Examples
        --------
        >>> import glmcred as gc, pandas as pd
        >>> cars = pd.DataFrame({"age": [20, 40], "amount": [30_000, 20_000], "years": [100, 100]})
        >>> model = gc.GLM("gamma", response="amount", exposure="years", terms=[gc.Bands("age", [25], base=40)])
        >>> model.fit(cars).tariff().with_rounding(0.01).test_quotes()
            age   rate
        0  25.0  200.0
        1  24.0  300.0
        """
        return quotes_of(self)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
        dialect: str | None = None,
        table: str | None = None,
        separate_tables: bool = False,
        quote_names: bool | None = None,
        title: str | None = None,
        effective: datetime.date | str | None = None,
    ) -> None:
        """Write the tariff to a file. A failure leaves an earlier file whole.

        Parameters
        ----------
        path : str or Path
            Its ending names the format: .json, .xlsx, .csv, .sql, .pmml, or .html for a rate manual to print.
            `load_tariff` reads the first three.
        delimiter : {",", ";", "|", "tab"}, optional
            For CSV. By default a comma, or a semicolon if the decimal mark is a comma.
        decimal : {".", ","}, optional
            For CSV. By default a point.
        dialect : {"duckdb", "postgres", "sqlite", "spark", "sqlserver", "snowflake", "bigquery"}, optional
            For SQL, the database that is to run the query. By default DuckDB.
        table : str, optional
            For SQL, the table or view of policies, as "renewals" or "pricing.renewals". By default "policies".
        separate_tables : bool
            For CSV and SQL, whether the rate tables go in files beside `path`.
        quote_names : bool, optional
            For SQL, whether the names of the policies' columns keep their case. Give False for a table that was created
            with unquoted names in PostgreSQL or Snowflake. By default they keep it, with a warning where that matters.
        title : str, optional
            For the rate manual, its name. By default that of the file.
        effective : date or str, optional
            For the rate manual, the day from which the rates hold. By default the one that the tariff records.

        Notes
        -----
        With `separate_tables`, a CSV file names one file for each table, such as `rates.area.csv`, and is the one to
        load. SQL gets `rates.tables.sql`, a script to run once; each table's name ends in a checksum, so a query never
        reads the tables of another tariff.

        SQLite needs its mathematical functions for linear terms, and saving warns past its limit of 63 joins. In SQL
        Server, rating columns cannot be `VARCHAR(MAX)` or `NVARCHAR(MAX)`. For BigQuery, name the dataset in `table`;
        separate tables go there too, and saving warns past its limit of 1 MB. Levels are written so that no client's
        encoding or variables change them. Saving warns where a column's name cannot be, and where `rate_<cover>` has to
        change to a name that the database allows.
        """
        require_flag("separate_tables", separate_tables)
        options = {
            "delimiter": delimiter,
            "decimal": decimal,
            "dialect": dialect,
            "table": table,
            "quote_names": quote_names,
            "title": title,
            "effective": effective,
            "separate_tables": True if separate_tables else None,
        }
        formats.save_tariff(self, path, {name: value for name, value in options.items() if value is not None})

    def __repr__(self) -> str:
        rules = "".join(f"; {name.lower()} {readable(rule)}" for name, rule in listing.price_facts(self._price).items())
        if len(self._covers) > 1:
            return f"<Tariff: the sum of {counted(len(self._covers), 'cover')}, {quoted(self.covers, 12)}{rules}>"
        return f"<Tariff: {listing.outline(self._covers[0])}{rules}>"

    def __mul__(self, other: "Tariff") -> "Tariff":
        """The product. A tariff of one cover multiplies each cover of a sum."""
        if not isinstance(other, Tariff):
            raise TypeError(
                f"A tariff is multiplied by a tariff, not by a {type(other).__name__}. A fit gives one by tariff(), "
                "and with_loading(name, factor) applies a number."
            )
        return combining.product_of(self, other)

    __rmul__ = __mul__

    def __add__(self, other: object) -> NoReturn:
        raise TypeError('In a sum each cover has a name: Tariff.from_covers({"damage": damage, "theft": theft}).')

    @classmethod
    def _of(cls, record: TariffRecord) -> "Tariff":
        return cls(record._covers, record.steps, record.provenance, record._price, record._definitions)


def tariff_of(record: TariffRecord) -> Tariff:
    """The tariff of a record that a format has read."""
    return Tariff._of(record)


def save_with_sheets(tariff: Tariff, path: str | os.PathLike[str], sheets: Mapping[str, pd.DataFrame]) -> None:
    """Write a workbook with a further sheet for each frame, which loading passes over."""
    formats.save_tariff(tariff, path, {"appendix": sheets})


def load_tariff(path: str | os.PathLike[str]) -> Tariff:
    """Read a tariff from a file. Relativities that a person has edited in it are kept.

    Parameters
    ----------
    path : str or Path
        A .json, .xlsx or .csv file from `Tariff.save`, or a typed rate manual: such a file, or a folder of them.

    Returns
    -------
    Tariff
        The tariff. A fault in the file is a `DataError` that names its place.

    Notes
    -----
    In an edited workbook or CSV file, changed figures and edges, added levels, bands and points, sorted rows and moved
    columns are read. A formula counts by its stored result.

    These are errors: a gap or overlap in bands; a repeated level; a relativity that is no number above 0; a formula
    that was never calculated; a level that a spreadsheet has changed, such as `1-5` into a date; a sheet that is
    removed or renamed; a loading added to or removed from the summary.

    Rows that have gone get a warning. So do edits that are ignored: those in a grey column or a definition, an extra
    column or sheet, and a total that is typed over.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> cars = pd.DataFrame({"area": ["A", "B"], "claims": [200, 150], "years": [2000, 1000]})
    >>> tariff = gc.GLM("poisson", response="claims", exposure="years", terms=["area"]).fit(cars).tariff()
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tariff.save(pathlib.Path(folder, "rates.xlsx"))
    ...     gc.load_tariff(pathlib.Path(folder, "rates.xlsx")).predict(cars).round(3).tolist()
    [0.1, 0.15]
    """
    return Tariff._of(formats.read_tariff(path))
