"""A spec, run from Python. The work is imported when it is asked for, so that `import glmcred` stays quick."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmcred.errors import ModelError, counted
from glmcred.glm.result import Fit
from glmcred.progress import announcing_to
from glmcred.tariff.tariff import Tariff

if TYPE_CHECKING:
    from glmcred.pricing.run.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `run_spec` returns. It can be pickled, for a worker process; to keep its tariff, use `save`.

    Attributes
    ----------
    tariff : Tariff
        The finished tariff, with all that the spec's `[tariff]` asks for.
    fits : dict of Fit
        Each model's fit, under its section's name, such as "frequency". With covers it is "theft.frequency".
    reconciliation : dict of DataFrame
        The tables "Policies", "Claims" and "From claims to premium". Each cover has its own, as in "theft: Claims",
        and "From covers to premium" then adds them up.
    warnings : list of str
        Each different warning of the run, with the most money at stake first.
    set_aside : DataFrame
        The rows that were not used: `file`, `line`, `reason`, and then the row as it was read.
    indication : DataFrame
        A row for each cover, or one called "all", for one unit of exposure. `reported_cost` times the factors `index`,
        `severity_trend`, `capping`, `development`, `frequency_trend`, `large_claims`, `negative_claims`, `controls`
        and `book` is the `indicated_cost`, with its 95% interval from `lower` to `upper`. `credibility` weighs that
        and the `complement` into the `cost`, which times `margins` is the `rate` before fees. Where there are current
        rates, there follow `current`, `indicated_change` with its `change_lower` and `change_upper`, `selected_change`
        and `new_business_change`. They are with the `fees` and the limits only if the spec has one cover.
    experience : DataFrame
        A row for each cover and period: its `exposure`, `claims` and `reported` amount, the factors that develop and
        trend them, the `projected_cost`, `actual_to_expected`, its `weight` in the level, and its `large_claims`.
    """

    tariff: Tariff
    fits: dict[str, Fit]
    reconciliation: dict[str, pd.DataFrame]
    warnings: list[str]
    set_aside: pd.DataFrame
    _result: "Result"

    @property
    def indication(self) -> pd.DataFrame:
        """From reported claims to the change in rate, by cover."""
        return self._result.indication

    @property
    def experience(self) -> pd.DataFrame:
        """The claims behind the indication, by cover and period."""
        return self._result.experience

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `glmcred fit` writes: the tariff, each model's own tariff, the report and the rows set aside.

        The files take their places together, so a failure leaves earlier ones whole. No input is overwritten.

        Parameters
        ----------
        folder : str or path
            Where to write. It is created if it does not exist.
        """
        from glmcred.pricing.run.saving import drafts_for, write_outputs

        with drafts_for(self._result.inputs, Path(folder)) as drafts:
            write_outputs(self._result, drafts)
        self.warnings[:] = map(str, self._result.findings)

    def __repr__(self) -> str:
        counts = f"{counted(len(self.set_aside), 'row')} set aside, {counted(len(self.warnings), 'warning')}"
        return f"<Run of '{self._result.inputs.loaded.path.name}': {', '.join(self.fits)}; {counts}>"


def run_spec(
    spec: str | os.PathLike[str],
    policies: Any = None,
    claims: Any = None,
    progress: Callable[[str], object] | None = None,
) -> Run:
    """Fit a tariff as a spec describes it, as `glmcred fit` does. Nothing is written until `Run.save`.

    Parameters
    ----------
    spec : str or path
        The TOML file.
    policies, claims : str, path, list of paths, or DataFrame, optional
        Files or a frame, in place of the files that the spec names. A frame may be pandas, Polars or Arrow.
    progress : callable, optional
        A function, such as `print`, that is given a sentence as each step starts.

    Returns
    -------
    Run
        The tariff, the fits, the reconciliation, the warnings and the rows set aside.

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
    ...     run = gc.run_spec(spec, policies)
    >>> run.tariff.predict(policies).round(2).tolist()
    [0.15, 0.1]
    """
    from glmcred.pricing.run.inputs import open_inputs
    from glmcred.pricing.run.steps import model_name
    from glmcred.pricing.run.workflow import run

    if not isinstance(spec, str | os.PathLike) or "\n" in str(spec):
        raise ModelError("run_spec takes the path of a spec. Save the spec as a .toml file, and give that file's name.")
    if not (progress is None or callable(progress)):
        raise ModelError(f"progress= takes a function of one text, such as print, not {progress!r}.")
    with nullcontext() if progress is None else announcing_to(progress):
        result = run(open_inputs(spec, policies, claims))
    fits: dict[str, Fit] = {}
    for name, cover in result.fitted.items():
        fits |= {model_name(name, section): fit for section, fit in cover.fits.items()}
    warnings = [str(finding) for finding in result.findings]
    return Run(result.tariff, fits, result.reconciliation, warnings, result.set_aside, result)
