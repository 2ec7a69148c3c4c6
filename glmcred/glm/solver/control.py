"""The solver's tolerances and limits in one record, and the record of how a search ended.

A tolerance only says when to stop. What a search is for is its `Purpose`. Numbers in brackets are the equations of
docs/methods.md.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


class Purpose(Enum):
    """What a search for the variances is for."""

    RATES = auto()
    """The fit that the user gets."""
    TEST = auto()
    """The fit without one effect, of which only the log-likelihood is used."""
    SCREENING = auto()
    """A fit that only ranks interactions, or starts a larger one."""


class Goal(NamedTuple):
    """How near the variances must be to their solution. Either limit ends the search."""

    relative_change: float
    """Of each variance, in one round."""
    standard_errors: float
    """The length of the next step, of all variances together."""


class Control(NamedTuple):
    """The tolerances and limits of every search."""

    # Newton's steps, at given variances. A step's length is that of (2.6).

    most_steps: int = 200
    step: float = 1e-10
    """A shorter step ends the search."""
    last_quadratic_step: float = 1e-7
    """Where convergence is quadratic, a shorter step is the last: it leaves an error of its square."""
    stalled_step: float = 1e-7
    stalled_ratio: float = 0.95
    """A step below `stalled_step`, and above this share of the one before, is rounding error."""
    fisher_steps: int = 10
    """After these, the observed information takes over wherever it is positive: Fisher scoring can circle for ever."""
    reuse_ratio: float = 0.05
    reuse_ratio_penalised: float = 0.3
    """The information is used again while a step is at most this share of the one before. With random effects or
    shrunk tables, a new one costs more."""
    reuse_ratio_at_start: float = 0.8
    """That share in the rough solve of shrunk tables at their first variances, where a few slow steps suffice."""
    first_trust_radius: float = 3.0
    """The most that a coefficient may move in the first step."""
    reversal: float = 0.8
    """A step that undoes this share of the one before is an oscillation, and is damped (2.8)."""
    sufficient_decrease: float = 0.01
    """The share of the decrease that its slope promises, which a step must deliver (2.7)."""
    most_halvings: int = 40
    loss_rounding: float = 1e-11
    """The relative error of a computed loss."""
    start_of_effects: float = 1e-4
    """The `step` of the fit without random effects, from which the search for their variances starts."""
    start_of_shapes: float = 0.1
    """The `step` of shrunk tables at their first variances, which are only a guess."""

    # The search for the variances

    most_rounds: int = 200
    for_rates: Goal = Goal(relative_change=1e-7, standard_errors=0.0)
    for_a_test: Goal = Goal(relative_change=2e-3, standard_errors=0.2)
    """It leaves the log-likelihood within 0.02 of its maximum."""
    for_screening: Goal = Goal(relative_change=1e-2, standard_errors=1.0)
    step_per_change: float = 1e-2
    """A round's `step` is this share of the variances' last change, times a typical credibility (4.6)."""
    exact_below_change: float = 1e-4
    """After a smaller change, a round is solved to the full `step`."""
    loosest_last_step: float = 1e-2
    """A round with a looser `step` cannot be the last."""
    change_per_standard_error: float = 1e-2
    """About how much a relativity changes when the shapes' variances move by one standard error."""
    reuse_below_change: float = 0.2
    """After a larger change of the effects' variances, the next round starts with a new information."""
    least_credibility: float = 1e-6
    """That of an effect's largest level, at the floor which stands for a variance of 0."""
    unidentified_df: float = 1e-7
    """An effect that the fixed terms leave a smaller share of its degrees of freedom has no variance to estimate."""
    drift_difference: float = 1e-4
    """The largest move of a level in the central difference of (4.3)."""
    projection: float = 1e-14
    """The relative error of the step (7.4), where it ends at a singular covariance."""
    most_projections: int = 2_000
    scan_margin: float = 5.0
    """Another local maximum is tried if the scan puts its log-likelihood at most this far below the present one."""
    higher_maximum: float = 1e-6
    """The gain in restricted log-likelihood at which it is kept."""

    # Tweedie's power and the negative binomial's theta

    most_family_rounds: int = 100
    power_change: float = 1e-3
    theta_change: float = 1e-7
    """A smaller relative change in a round ends the search."""
    easing_beside_tables: float = 2.0
    """Shrunk tables can jump as the power or theta moves. Beside them, each round widens those two by this factor."""
    same_theta: float = 0.2
    """A second search that comes relatively this near to the first one's maximum is climbing the same."""
    interval_bound: float = 1e-5

    # The shapes' variances (section 6)

    newton_below: float = 4.0
    """In standard errors. Further off, Fisher scoring gets there sooner than Newton's method."""
    least_curvature: float = 0.05
    """Of Newton's step, as a share of Fisher's information."""
    shape_ridge: float = 1e-4
    """Added to Fisher's information, as a share of its diagonal, because two shapes can be nearly alike."""
    most_shape_halvings: int = 8
    objective_rounding: float = 1e-9
    """The relative error of a computed (6.3)."""
    undamped_rounds: int = 8
    """After these, steps that do not shrink are damped."""
    steady_effects: float = 1e-2
    """While the effects' variances change by more in a round, the shapes' cannot have converged."""
    steady_in_large_model: float = 0.5
    """In a model of over 1,000 parameters with shrunk tables, the effects' variances may stop this many standard errors
    short of their solution."""
    exhausted_df: float = 0.1
    """With fewer residual degrees of freedom the variances stay as they are: the dispersion would only fall to 0."""
    rounds_on_a_ridge: int = 25
    gap_on_a_ridge: float = 0.25
    """After those rounds, the shapes may stop so many standard errors short, and the further the longer it takes."""
    unidentified_shape: float = 1e-9
    """A shape that the unshrunk terms leave a smaller share of its information has a variance of 0."""
    faint_direction: float = 1e-6
    """A direction whose variance times its information is less needs another formula, to keep its digits."""
    no_variance: float = 1e-13
    """A smaller share of a table's largest variance is rounding error."""

    # Others

    exact_fit: float = 1e-22
    """The share of `Problem.full_scatter` below which residuals are only rounding, as those of a fixed benefit are."""
    least_df_residual: float = 1e-6
    """With fewer residual degrees of freedom there is no dispersion."""
    active_constraint: float = 1e-9
    """A constraint with less slack, on the scale of the linear predictor, holds with equality."""
    conjugate_gradients: float = 1e-10
    """The residual at which they stop, relative to the first."""
    most_conjugate_gradients: int = 5_000

    def goal(self, purpose: Purpose) -> Goal:
        goals = {Purpose.RATES: self.for_rates, Purpose.TEST: self.for_a_test, Purpose.SCREENING: self.for_screening}
        return goals[purpose]


CONTROL = Control()


class StoppingRule(Enum):
    """The values are what `Convergence.rule` shows."""

    SHORT_STEP = "the last step was negligible"
    ROUNDING = "the steps were down to rounding errors"
    VARIANCES_UNCHANGED = "the variances no longer changed"
    WITHIN_STANDARD_ERRORS = "the variances were within a standard error of their solution"


class Stop(NamedTuple):
    """How a search ended."""

    rule: StoppingRule
    rounds: int


@dataclass(frozen=True)
class Convergence:
    """How a fit's search ended, as `Fit.convergence` gives it.

    Attributes
    ----------
    converged : bool
        Whether a stopping rule was met. It is true of every `Fit`: a search that meets none raises a `ModelError`.
    rounds : int
        How often the variances were updated; in a model without any, the number of Newton steps.
    passes : int
        How often the whole fit went through the rows, its statistics and tests included.
    rule : str
        The rule that ended the search.
    """

    converged: bool
    rounds: int
    passes: int
    rule: str
