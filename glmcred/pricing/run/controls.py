"""The warning of a control term whose base sets the level of the rates."""

from collections.abc import Mapping

from glmcred.errors import warn
from glmcred.glm.details import FitDetails
from glmcred.glm.result import Fit

_SIGNIFICANCE = 0.01
_NOTABLE_MOVE = 0.01


def warn_of_controls(fits: Mapping[str, Fit], *, money: float | None) -> None:
    """Warn of each control that is held at a base whose rates differ from the portfolio's by more than chance.

    `fits` are one cover's, by their section, and `money` is the amount of its claims, if they have one.
    """
    for section, fit in fits.items():
        for move in FitDetails(fit).level_moves:
            change = move.factor - 1
            if move.p_value > _SIGNIFICANCE or abs(change) < _NOTABLE_MOVE:
                continue
            warn(
                f"The control '{move.column}' is held at {move.held_at}, which puts every policy's "
                f"{section.replace('_', ' ')} {abs(change):.1%} {'above' if change > 0 else 'below'} the level of "
                "the claims. That is more than chance explains, and another base would give another level.",
                'If that is not meant, write control = "mix", which keeps the level of the claims.',
                kind="control moves the level",
                column=move.column,
                money=None if money is None else money * change,
            )
