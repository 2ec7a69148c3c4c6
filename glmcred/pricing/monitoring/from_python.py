"""Monitoring, from Python. The work is imported when it is asked for, so that `import glmcred` stays quick."""

import datetime
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmcred.errors import ModelError, counted
from glmcred.findings import setting
from glmcred.tariff.tariff import Tariff, load_tariff

if TYPE_CHECKING:
    from glmcred.pricing.monitoring.monitor import MonitoringResult


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring:
    """What `monitor` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each `cover`, `by` and `level`: the `exposure`, the `actual` and `expected` amounts, their `ratio`,
        and its 95% interval from `lower` to `upper`. The same for counts follows, as `count_actual` and so on. Totals
        have "all" for `by` and `level`, and those of all covers for `cover` too.
    alerts : DataFrame
        The cells that are beyond chance, allowing for how many were looked at, with their `measure` and `p_value`.
    mix : DataFrame
        Each level's share of the exposure, `then` in the tariff's own record and `now`.
    unrated : DataFrame
        The policies that the tariff has no rate for, which are left out, and why.
    warnings : list of str
        Each different warning, the alerts among them, with the most money at stake first.
    """

    table: pd.DataFrame
    alerts: pd.DataFrame
    mix: pd.DataFrame
    unrated: pd.DataFrame
    warnings: list[str]
    _result: "MonitoringResult"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `glmcred monitor` writes: the report, the table, and the rows that were left out.

        Parameters
        ----------
        folder : str or path
            Where to write. It is created if it does not exist.
        """
        self._result.save(Path(folder))

    def __repr__(self) -> str:
        return f"<Monitoring: {counted(len(self.alerts), 'alert')}, {counted(len(self.table), 'cell')}>"


def monitor(
    spec: str | os.PathLike[str],
    tariff: Tariff | str | os.PathLike[str],
    policies: Any = None,
    claims: Any = None,
    *,
    as_of: datetime.date | str | None = None,
) -> Monitoring:
    """Set a tariff against later claims, as `glmcred monitor` does. Nothing is fitted, and nothing is written.

    Parameters
    ----------
    spec : str or path
        The TOML file. Its filters, derived columns, covers, cap and development say how the files are read.
    tariff : Tariff, str or path
        The tariff or its file. Counts are expected by the `frequency.json` that `glmcred fit` wrote beside that file.
    policies, claims : str, path, list of paths, or DataFrame, optional
        Files or a frame, in place of the files that the spec names.
    as_of : date or str, optional
        The last day of the data, such as "2026-06-30", in place of the spec's.

    Returns
    -------
    Monitoring

    Notes
    -----
    All cells share one chance of 5% of a false alarm. Counts get three quarters of it, as they show a change sooner,
    and so do rises. Within a factor, the levels share it by their expected claims.

    The tariff's rates are estimates too. A level is tested against the exposure that the tariff records for it, unless
    there is no record, or the later exposure is over four times as large. The clearest cell is flagged first, and the
    others are tested after allowing for it. A curve is monitored in about ten bands, and a two-way table by each of its
    sides.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd, pathlib, tempfile
    >>> policies = pd.DataFrame({"area": ["town", "country"], "years": [400.0, 500.0], "claims": [60, 50]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     spec = pathlib.Path(folder, "motor.toml")
    ...     _ = spec.write_text('''
    ...         policies = { exposure = "years", exposure_unit = "years", count = "claims" }
    ...         terms.area = { type = "factor" }
    ...         frequency.terms = ["area"]
    ...     ''')
    ...     tariff = gc.run_spec(spec, policies).tariff
    ...     later = gc.monitor(spec, tariff, policies.assign(claims=[66, 44]))
    >>> later.table.set_index("level")["ratio"].round(2).to_dict()
    {'all': 1.0, 'country': 0.88, 'town': 1.1}
    """
    from glmcred.pricing.monitoring.files import SpecFiles
    from glmcred.pricing.monitoring.monitor import FrozenTariff, monitor_tariff

    if not isinstance(spec, str | os.PathLike) or "\n" in str(spec):
        raise ModelError("monitor takes the path of a spec.", "Save the spec as a .toml file, and give its name.")
    if isinstance(tariff, Tariff):
        frozen = FrozenTariff(tariff)
    elif isinstance(tariff, str | os.PathLike):
        frozen = FrozenTariff(load_tariff(tariff), Path(tariff))
    else:
        raise ModelError(f"monitor takes a Tariff or its file, not a {type(tariff).__name__}.")
    result = monitor_tariff(SpecFiles.open(spec, policies, claims), frozen, as_day(as_of))
    figures = result.figures
    warnings = [str(finding) for finding in result.findings]
    return Monitoring(figures.table, figures.alerts, figures.mix, result.unrated, warnings, result)


def as_day(given: object) -> datetime.date | None:
    """A date, from one of Python's or from its text."""
    if given is None:
        return None
    try:
        day = datetime.date.fromisoformat(given) if isinstance(given, str) else given
        if isinstance(day, datetime.date) and 1900 <= day.year <= 2999:
            return datetime.date(day.year, day.month, day.day)
    except ValueError:
        pass
    raise ModelError(
        f"{setting('as_of=', flags='--as-of')} cannot be {given!r}.", "Give the last day of the data, as 2026-06-30."
    )
