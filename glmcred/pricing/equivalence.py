"""`glmcred equivalence`: a history's risks, rated by Bühlmann-Straub and by the HGLM."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.experience.saving import with_keys
from glmcred.data.axes import Unseen
from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import check_targets, drafting
from glmcred.errors import DataError, ModelError, as_number, counted
from glmcred.glm.distributions.families import FamilyChoice, Tweedie
from glmcred.pricing.history_files import HistoryFiles, number_columns, read_history
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.rater import Rater
from glmcred.pricing.rating import open_tariff
from glmcred.progress import announce
from glmcred.review import equivalence
from glmcred.tariff.core.record import at_cost

OUTPUTS = ("equivalence.csv", "set_aside.csv")
_FAMILIES = {0: "normal", 1: "quasipoisson", 2: "gamma", 3: "inverse_gaussian"}


def show_equivalence(
    history: HistoryFiles,
    prior: Path | str | None,
    out: Path | None,
    unseen: Unseen,
    *,
    power: float,
    poisson: bool,
    kappa: float | None,
) -> str:
    """Rate the history in both ways, and give the closing text. `prior` is a tariff's file or a column."""
    family = _family(power, poisson)
    inputs = [*history.files, *([prior] if isinstance(prior, Path) else [])]
    check_targets([out / name for name in OUTPUTS] if out else [], inputs)
    tariff = at_cost(open_tariff(prior)) if isinstance(prior, Path) else None
    columns = ModelColumns.of_tariff(tariff) if tariff else number_columns([prior])
    rows, exposure, _, set_aside = read_history(history, columns)

    announce(f"Rating {counted(len(rows), 'row')} in both ways")
    rates = rows[prior].to_numpy(dtype=float) if isinstance(prior, str) else np.ones(len(rows))
    lines = []
    if tariff:
        rater = Rater(tariff, unseen, f"'{history.file}'")
        rates = rater.rates(rows)
        lines = rater.tell_of_unseen()
    group = " / ".join(history.group)
    names: dict[str, Any] = {"group": group}
    for role, name in {"response": history.response, "exposure": exposure or "rows", "prior": "prior"}.items():
        names[role] = unused_name(name, names.values())
    volume = rows[exposure].to_numpy(dtype=float) if exposure else np.ones(len(rows))
    sums = _observations(history, rows, volume, rates, power).rename(columns=names)
    sums[group] = sums.index.get_level_values(0)
    given = names if prior else names | {"prior": None}
    result = equivalence(sums.reset_index(drop=True), family=family, kappa=kappa, **given)
    lines += ["", result.summary()]
    if out:
        with drafting(out, inputs) as drafts:
            write_table(with_keys(result.table.rename_axis(group)), drafts / OUTPUTS[0])
            write_table(set_aside, drafts / OUTPUTS[1])
        lines += ["", f"Wrote {', '.join(OUTPUTS)} in '{out}'"]
    return "\n".join(lines)


def _family(power: float, poisson: bool) -> FamilyChoice:
    power = as_number("--power", power, at_least=0)
    if poisson and power != 1:
        raise ModelError(f"--within-variance poisson is for claim counts, whose power is 1, not {power:g}.")
    if power not in _FAMILIES and not 1 < power < 2:
        raise ModelError(f"No HGLM has the power {power:g}. Give --power as 0, from 1 to 2, or 3.")
    if poisson:
        return "poisson"
    return _FAMILIES[int(power)] if power in _FAMILIES else Tweedie(power)


def _observations(
    history: HistoryFiles, rows: pd.DataFrame, volume: Floats, rates: Floats, power: float
) -> pd.DataFrame:
    """By risk and period: the weights, and the ratios to the a priori rates times those (Ohlsson 2008).

    The a priori differences are then in the weights, and what is left of the prior is 1.
    """
    claims = rows[history.response].to_numpy(dtype=float)
    faulty = int(((rates < 0) | ((rates == 0) & (claims > 0))).sum())
    if faulty:
        raise DataError(
            f"{counted(faulty, 'row has', 'rows have')} an existing rate below 0, or claims at a rate of 0. "
            "Correct the rates, or remove the rows."
        )
    used = rates > 0  # A policy without any cover has no experience.
    rows = rows[used]
    claims = claims[used]
    volume = volume[used]
    rates = rates[used]
    risks = rows[history.group[0]]
    for column in history.group[1:]:
        risks = risks.astype(str) + " / " + rows[column].astype(str)
    periods = rows[history.period] if history.period else np.arange(len(rows))
    sums = pd.DataFrame({"response": claims * rates ** (1 - power), "exposure": volume * rates ** (2 - power)})
    return sums.groupby([risks.to_numpy(), np.asarray(periods)]).sum().assign(prior=1.0)
