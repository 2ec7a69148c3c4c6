"""Draws equivalence.png from the examples of equivalence.md: python docs/images/draw_equivalence.py"""

from pathlib import Path

from matplotlib.figure import Figure

import glmcred as gc

states = gc.review.equivalence(
    gc.credibility.textbook("hachemeister"), group="state", ratio="average_claim", exposure="claims", family="gamma"
)
fire = gc.review.equivalence(
    gc.credibility.textbook("fire"),
    group="risk",
    response="loss",
    exposure="sum_insured",
    prior="old_relativity",
    family="quasipoisson",
)

figure = Figure(figsize=(9, 4), layout="constrained")
titles = ["Hachemeister: average claim", "Fire: factor on the old tariff"]
for ax, result, title in zip(figure.subplots(1, 2), [states, fire], titles, strict=True):
    table = result.table
    z = table["credibility"]
    ax.axhline(result.parameters.loc["buhlmann_straub", "collective"], color="grey", ls=":", label="Collective")
    ax.vlines(z, table["observed"], table["hglm"], color="lightgrey", zorder=1)
    ax.plot(z, table["observed"], ".", color="grey", label="Observed")
    ax.plot(z, table["buhlmann_straub"], "o", ms=10, mfc="none", label="Bühlmann-Straub")
    ax.plot(z, table["hglm"], "+", ms=10, label="HGLM, same kappa")
    ax.plot(z, table["own_hglm"], "_", ms=16, label="HGLM, own variances")
    ax.set(title=title, xlabel="Credibility")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
figure.savefig(Path(__file__).with_name("equivalence.png"), dpi=100)
