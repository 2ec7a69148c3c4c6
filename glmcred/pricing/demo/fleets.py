"""The demo's fleets, rated by Bühlmann-Straub and by the HGLM: first alone, then on top of the tariff."""

import pandas as pd

from glmcred.glm.result import Fit
from glmcred.review import equivalence

_SHOWN = 5


def side_by_side(policies: pd.DataFrame, frequency: Fit) -> str:
    """The largest fleets' claims in a hundred years."""
    alone, on_top = (
        equivalence(policies, group="fleet", response="claims", exposure="years", prior=prior, family="poisson")
        for prior in (None, frequency)
    )
    years = alone.table["weight"]
    # With a prior, a fleet's weight is its expected claims, and the estimates are ratios to those.
    expected = on_top.table["weight"] / years
    columns = {"credibility": "credibility", "buhlmann_straub": "Buhlmann-Straub", "hglm": "HGLM"}
    tables = []
    for result, a_priori, scale in ((alone, alone.parameters["collective"].iloc[0], 1.0), (on_top, expected, expected)):
        table = pd.DataFrame({"years": years.round().astype(int), "observed": 100 * alone.table["observed"]})
        table = table.assign(**{"a priori": 100 * a_priori}).join(result.table[list(columns)])
        table[["buhlmann_straub", "hglm"]] = table[["buhlmann_straub", "hglm"]].mul(100 * scale, axis=0)
        shown = table.loc[years.nlargest(_SHOWN).index].rename(columns=columns).reset_index()
        tables.append(shown.to_string(index=False, float_format="{:.2f}".format))
    return (
        "The five largest fleets, in claims per 100 years. At one kappa, Buhlmann-Straub and the HGLM agree:\n"
        f"\n{tables[0]}\n\n"
        "With the GLM's rates as the a priori differences, a fleet is judged against what its own vehicles and\n"
        "drivers lead one to expect. This is a priori differentiated credibility, and the two agree again:\n"
        f"\n{tables[1]}\n\n"
        f"The fleets' spread, as a coefficient of variation, goes from {_spread(alone.parameters):.0%} to "
        f"{_spread(on_top.parameters):.0%} once the tariff has explained its part."
    )


def _spread(parameters: pd.DataFrame) -> float:
    return float(parameters["between_variance"].iloc[0] ** 0.5 / parameters["collective"].iloc[0])
