"""The covariance of an effect with slopes, as the search moves it from round to round (section 7).

Its scoring step (7.4) is that of (4.2), with matrices in the place of numbers. The search moves Lambda less its floor,
which may be singular.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.random_slopes import RandomSlopes
from glmcred.glm.solver.variances.anderson import Anderson
from glmcred.glm.solver.variances.effects import is_only_rounding, weight_drift

_UNEQUAL = 30.0
"""Where the heaviest level outweighs a light one by this factor, each kind may have a maximum of its own."""
_LARGEST_FACTOR = 10.0
"""By which the covariance may grow or fall in a round."""


def first_kappas(iterate: Iterate, slopes: RandomSlopes) -> list[dict[str, float]]:
    """The components' kappas at each start: one that suits the heavy levels, and perhaps one for the light ones."""
    weight = iterate.experience(slopes.effect).weight
    weight = weight[weight > 0]
    ratios = [0.5 * weight.sum() / (weight @ weight)]
    light = np.quantile(weight, 0.25)
    if weight.max() > _UNEQUAL * light:
        ratios.append(3 / light)
    if not iterate.problem.family.has_dispersion:
        ratios = [min(ratio, 0.3) for ratio in ratios]
    return [dict.fromkeys(slopes.components, 1 / ratio) for ratio in dict.fromkeys(ratios)]


class SlopeCovariance:
    """Lambda, from round to round."""

    def __init__(self, iterate: Iterate, slopes: RandomSlopes, kappas: Mapping[str, float]) -> None:
        self._slopes = slopes
        self._identity = np.eye(len(slopes.components))
        weight = iterate.experience(slopes.effect).weight
        self._floor = float(CONTROL.least_credibility / weight.max())
        self._typical = float(weight.sum() / (weight @ weight))
        """The ratio at which a typical level has a credibility of one half."""
        self._eigenvalues: Floats = np.maximum([1 / kappas[name] - self._floor for name in slopes.components], 0)
        """Those of Lambda less its floor."""
        self._proposed = self._present
        self._metric: Floats = np.eye(self._identity.size)
        """A root of Fisher's information of Lambda, which measures a flattened step in standard errors."""
        self._anderson = Anderson()
        self._last_step: Floats = np.zeros_like(self._identity)
        self._trust_radius = np.inf
        self._falls = 0
        """How many proposals in a row have been far smaller in some direction."""
        self.standard_errors = np.inf
        """The length of the proposed step."""
        self.change = 1.0
        """That length, relative to Lambda's own."""
        self.credibility = 0.1
        """A typical one, as in `EffectVariances`."""

    @property
    def _present(self) -> Floats:
        return np.asarray(self._slopes.rotation * self._eigenvalues @ self._slopes.rotation.T)

    @property
    def kappas(self) -> dict[str, float]:
        return dict(zip(self._slopes.components, (1 / (self._eigenvalues + self._floor)).tolist(), strict=True))

    @property
    def zero(self) -> list[str]:
        """The components that rest at the floor."""
        return [name for name, value in zip(self._slopes.components, self._eigenvalues, strict=True) if value == 0]

    def _length(self, matrix: Floats) -> float:
        return float(np.linalg.norm(self._metric @ matrix.ravel()))

    def propose(self, statistics: FitStatistics) -> float:
        """Find the next covariance by (7.4), and give the relative change."""
        rotation = self._slopes.rotation
        effective_df = _effective_df(statistics, list(self._slopes.components))
        # From the standardised components to the scale of v.
        to_v = rotation / np.sqrt(self._eigenvalues + self._floor)
        score = to_v @ _score(statistics, self._slopes, effective_df) @ to_v.T
        precisions = to_v @ effective_df @ to_v.T
        if not np.isfinite(score).all():
            raise np.linalg.LinAlgError("A covariance has run off.")
        step = _ScoringStep(precisions)
        self._metric = step.metric
        if all(is_only_rounding(statistics, name) for name in self._slopes.components):
            self._proposed = np.zeros_like(score)
        else:
            self._proposed = step.best(score, self._present)
        self.standard_errors = self._length(self._proposed - self._present)
        # Where monotone bands pool or part, the score jumps, and may jump over zero. The radius closes in on it.
        jumps = statistics.iterate.problem.constraints is not None
        distance = min(self.standard_errors, self._trust_radius) if jumps else self.standard_errors
        self.change = distance / self._length(self._present + self._floor * self._identity)
        by_level = np.trace(effective_df, axis1=1, axis2=2) / len(rotation)
        self.credibility = float(by_level @ by_level / by_level.sum())
        return self.change

    def advance(self, problem: Problem, start: Estimate) -> tuple[Problem, Estimate]:
        """Move the covariance as in (4.4). The problem and its start follow, as the components turn."""
        following = self._present + self._step()
        eigenvalues, rotation = np.linalg.eigh(following)
        earlier = self._slopes
        self._slopes = replace(earlier, rotation=rotation[:, ::-1])
        self._eigenvalues = np.where(eigenvalues > self._floor, eigenvalues, 0)[::-1]
        levels = problem.rows.outline.effects[earlier.effect].size
        turned = earlier.vectors(start.effects, levels) @ self._slopes.rotation
        turned[:, self._eigenvalues == 0] = 0
        effects = {**start.effects, **dict(zip(self._slopes.components, turned.T.copy(), strict=True))}
        return replace(problem, random_slopes=self._slopes), replace(start, effects=effects)

    def _step(self) -> Floats:
        """The proposed step: shortened while it is far too long, and else accelerated within a trust radius."""
        present = self._present
        plain = self._proposed - present
        turned_round = (self._metric @ plain.ravel()) @ (self._metric @ self._last_step.ravel()) < 0
        if turned_round and self._length(plain) > self._length(self._last_step) / 2:
            self._trust_radius = min(self._length(self._last_step), self._trust_radius) / 2
        else:
            self._trust_radius *= 1.3
        share = self._trusted_share(plain)
        if share < 1:
            self._anderson.forget()
            step: Floats = share * plain
        else:
            # The mixture is found in standard errors, as the entries of Lambda may differ by many powers of ten.
            depth = len(plain) * (len(plain) + 1) // 2
            step = self._anderson.step(present.ravel(), plain.ravel(), depth, self._metric).reshape(plain.shape)
            step = _within_rank(present + step, self._proposed, self._floor) - present
        step = step * min(1.0, self._trust_radius / max(self._length(step), 1e-300))
        self._last_step = step
        return step

    def _trusted_share(self, plain: Floats) -> float:
        """The share of the step that changes Lambda tenfold at most. A second proposal to fall further is believed."""
        present = self._present
        whiten = self._slopes.rotation / np.sqrt(self._eigenvalues + self._floor)
        deepest_fall = -np.linalg.eigvalsh(whiten.T @ plain @ whiten)[0]
        falls_far = deepest_fall > 1 - 1 / _LARGEST_FACTOR
        self._falls = self._falls + 1 if falls_far else 0
        share = (1 - 1 / _LARGEST_FACTOR) / deepest_fall if self._falls == 1 else 1.0
        room = _LARGEST_FACTOR * (np.trace(present) + min(self._typical, 0.1 * _LARGEST_FACTOR))
        return float(min(share, room / max(np.trace(plain), 1e-300)))

    def refuse_aliased(self, statistics: FitStatistics) -> None:
        """There is no covariance to estimate if the fixed terms leave some direction no degrees of freedom."""
        iterate = statistics.iterate
        spans = [iterate.problem.structure.spans[name] for name in self._slopes.components]
        df_alone = max((1 - iterate.pseudo_weight[span] / iterate.information.diagonal[span]).sum() for span in spans)
        df = np.linalg.eigvalsh(_effective_df(statistics, list(self._slopes.components)).sum(axis=0))
        if not self.zero and df[0] < CONTROL.unidentified_df * df_alone:
            raise ModelError(
                f"The fixed terms already give each level of '{self._slopes.effect}' its own relativity or its own "
                "slope, so no covariance is left to estimate.",
                "Drop the random effect, or those terms.",
                kind="aliased effect",
                column=self._slopes.effect,
            )


def conditional_covariances(statistics: FitStatistics, slopes: RandomSlopes) -> Floats:
    """For each level, the covariance of its v given the data: phi U (I - E) U', with each component over its root."""
    kappas = statistics.iterate.kappas
    names = [name for name in slopes.components if name in kappas]
    if not names:
        levels = statistics.iterate.problem.rows.outline.effects[slopes.effect].size
        return np.zeros((levels, *slopes.rotation.shape))
    directions = slopes.rotation[:, [name in kappas for name in slopes.components]]
    to_v = directions * np.sqrt([statistics.dispersion / kappas[name] for name in names])
    return np.asarray(to_v @ (np.eye(len(names)) - _effective_df(statistics, names)) @ to_v.T)


def _effective_df(statistics: FitStatistics, names: Sequence[str]) -> Floats:
    """E of (7.3): for each level, the identity less the conditional covariance of its standardised components."""
    iterate = statistics.iterate
    information = iterate.information
    root = information.precision.root(statistics.active_constraints)
    spans = [iterate.problem.structure.spans[name] for name in names]
    matrices = np.empty((spans[0].stop - spans[0].start, len(names), len(names)))
    for place, name in enumerate(names):
        matrices[:, place, place] = statistics.effective_df(name)
    for first, second in combinations(range(len(names)), 2):
        correlations = information.scaled_covariances(spans[first], spans[second], root)
        matrices[:, first, second] = -correlations
        matrices[:, second, first] = -correlations
    return matrices


def _score(statistics: FitStatistics, slopes: RandomSlopes, effective_df: Floats) -> Floats:
    """Q of (7.3): twice the restricted likelihood's gradient, for a change of Lambda relative to itself."""
    iterate = statistics.iterate
    names = list(slopes.components)
    roots = np.sqrt([iterate.kappas[name] for name in names])
    scaled = np.column_stack([iterate.estimate.effects[name] for name in names]) * roots
    score = scaled.T @ scaled / statistics.dispersion - effective_df.sum(axis=0)
    for first, second in combinations_with_replacement(range(len(names)), 2):
        # On the diagonal the two entries are one. Beside it, each of the matrix's two entries has half the drift.
        change = {names[first]: roots[first] * scaled[:, second], names[second]: roots[second] * scaled[:, first]}
        score[first, second] -= weight_drift(iterate, change) / len(change)
        score[second, first] = score[first, second]
    return np.asarray(score)


class _ScoringStep:
    """(7.4): the maximum of trace(G step) - sum of trace(P step P step) / 2, among the positive semidefinite matrices.

    It works on B Lambda B, where B^2 is the mean P. That keeps the cone as it is, and gives all entries one scale.
    """

    def __init__(self, precisions: Floats) -> None:
        size = precisions.shape[1]
        values, vectors = np.linalg.eigh(precisions.mean(axis=0))
        values = np.maximum(values, 1e-14 * values[-1])
        self._root = vectors * np.sqrt(values) @ vectors.T
        self._inverse_root = vectors / np.sqrt(values) @ vectors.T
        flat = (self._inverse_root @ precisions @ self._inverse_root).reshape(len(precisions), -1)
        # The sum of the Kronecker squares.
        fisher = (flat.T @ flat).reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)
        values, self._axes = np.linalg.eigh(fisher)
        self._curvatures = np.maximum(values, 1e-9 * values[-1])
        self.metric: Floats = (self._axes * np.sqrt(self._curvatures / 2)).T @ np.kron(self._root, self._root)

    def best(self, score: Floats, present: Floats) -> Floats:
        gradient = (self._inverse_root @ score @ self._inverse_root).ravel()
        step = self._axes @ (gradient @ self._axes / self._curvatures)
        unconstrained = self._root @ present @ self._root + step.reshape(score.shape)
        return np.asarray(self._inverse_root @ self._nearest_in_cone(unconstrained) @ self._inverse_root)

    def _nearest_in_cone(self, target: Floats) -> Floats:
        """In Fisher's metric, by the alternating direction method of multipliers (Boyd and others 2011)."""
        if np.linalg.eigvalsh(target)[0] >= 0:
            return target
        penalty = np.sqrt(self._curvatures[0] * self._curvatures[-1])
        towards_target = self._axes * (self._curvatures / (self._curvatures + penalty)) @ self._axes.T
        inside = _positive_part(target)
        multiplier = np.zeros_like(target)
        for _ in range(CONTROL.most_projections):
            anchor = inside - multiplier
            free = anchor + (towards_target @ (target - anchor).ravel()).reshape(target.shape)
            earlier = inside
            inside = _positive_part(free + multiplier)
            multiplier += free - inside
            gap = max(np.abs(free - inside).max(), np.abs(inside - earlier).max())
            if gap <= CONTROL.projection * np.abs(target).max():
                break
        return inside


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)


def _within_rank(matrix: Floats, proposed: Floats, floor: float) -> Floats:
    """The matrix with no more variances above 0 than the proposal has; or the proposal itself, if it has fewer."""
    rank = int((np.linalg.eigvalsh(proposed) > floor).sum())
    values, vectors = np.linalg.eigh(matrix)
    values[: len(values) - rank] = 0
    if (values > floor).sum() < rank:
        return proposed
    return np.asarray(vectors * values @ vectors.T)
