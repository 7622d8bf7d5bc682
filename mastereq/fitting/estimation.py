"""The maximum of a likelihood over some keys, and how sure it is.

Each key is fitted on a scale on which it has no bounds, for most the logarithm. The covariance is
the sandwich H⁻¹·B·H⁻¹ when the same microtubules were seen at several times: H is the curvature,
and B sums each microtubule's scores over its times before squaring. A wide interval is checked
against the profile likelihood, since a ridge can be curved at its top and flat further out.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import optimize, special

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.fitting.likelihood import Likelihood
from mastereq.model.scenario import Scenario

RANGE = math.log(1e4)  # a key is searched for within this factor of its start
_STEP = 3e-3  # for derivatives: far above the solver's noise, and good to 1e-6
_WIDEST = 1e3  # the standard deviation that stands for "no information"
# The curvature is measured over one standard deviation, but no further than _PROBE. Along a
# direction with a deviation above _SURE it would drown in the solver's noise.
_PROBE, _SURE = 0.2, 5.0
_PROFILED = 0.1  # the standard deviation from which on the profile is consulted
CHI_SQUARE = 3.841458820694124  # twice the drop of the log likelihood at a 95% interval's ends
UNDETERMINED = math.log(100)  # a 95% interval wider than this factor is no estimate


@dataclass(frozen=True)
class Scale:
    """A key's value from the number that is fitted, and back."""

    key: str
    value: Callable[[float], float]
    number: Callable[[float], float]

    @classmethod
    def of(cls, key: str, scenario: Scenario) -> "Scale":
        if key == "load_distribution":
            return cls(key, special.expit, lambda share: special.logit(min(max(share, 0.05), 0.95)))
        if key == "force":
            unit = scenario.microtubule.force_scale
            return cls(key, lambda number: number * unit, lambda force: force / unit)
        return cls(key, math.exp, math.log)


@dataclass(frozen=True)
class Estimate:
    """The maximum, with a row of `deviations` for each side of it.

    `inflation` is how much repeated sightings overstate the evidence.
    """

    scenario: Scenario
    numbers: Floats
    deviations: Floats
    log_likelihood: float
    inflation: float
    converged: bool


class Problem:
    """A likelihood as a function of the numbers that are fitted."""

    def __init__(
        self, likelihood: Likelihood, scenario: Scenario, scales: list[Scale], centre: Floats
    ) -> None:
        self.likelihood, self.base, self.scales, self.centre = likelihood, scenario, scales, centre
        self._terms = lru_cache(maxsize=64)(self._evaluate)
        self._calls = 0

    def scenario(self, numbers: Floats) -> Scenario:
        return self.base.replace(
            **{s.key: float(s.value(n)) for s, n in zip(self.scales, numbers, strict=True)}
        )

    def _evaluate(self, numbers: tuple[float, ...]) -> tuple[Floats, Floats] | None:
        self._calls += 1
        progress.report("fitting", self._calls, self._calls + 20)
        if np.abs(numbers - self.centre).max(initial=0) > RANGE:
            return None
        try:
            with warnings.catch_warnings(), progress.listening(None):
                warnings.simplefilter("ignore", AccuracyWarning)  # only the last values matter
                return self.likelihood(self.scenario(np.array(numbers)))
        except InputError:  # a trial value for which there is no answer
            return None

    def cost(self, numbers: Floats, front_weights: Floats | float = 1.0) -> float:
        """The negative log likelihood."""
        terms = self._terms(tuple(numbers))
        if terms is None:
            return math.inf
        return float(
            ((terms[1] * front_weights) ** 2).sum() / 2 - self.likelihood.counts @ terms[0]
        )

    def scores(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the cells' log probabilities and of the fronts' distances, by key."""
        middle, columns = self._terms(tuple(numbers)), []
        assert middle
        for step in _STEP * np.eye(len(numbers)):
            above, below = (self._terms(tuple(numbers + sign * step)) for sign in (1, -1))
            width = _STEP * max(bool(above) + bool(below), 1)
            columns.append(
                [(a - b) / width for a, b in zip(above or middle, below or middle, strict=True)]
            )
        cells, fronts = (np.array(part).T for part in zip(*columns, strict=True))
        return cells * (self.likelihood.counts > 0)[:, None], fronts

    def maximise(self, start: Floats) -> Estimate:
        """A search that needs no derivatives gets near; steps along the scores finish."""
        first = self._terms(tuple(start))
        if first is None:
            self.likelihood(self.scenario(start))  # raises, with the reason
        assert first
        if not len(start):
            return Estimate(
                self.base,
                start,
                np.zeros((2, 0)),
                float(self.likelihood.counts @ first[0]),
                self._most_sightings(),
                True,
            )
        # A front that no free key moves has no say. One that is moved is, for the search, given
        # only as much weight as the other data, or it would make a valley too narrow to follow.
        pull = np.linalg.norm(self.scores(start)[1], axis=1)
        weights = 1.0 * (pull > 1e-3)
        gentle = weights * np.minimum(
            3 * math.sqrt(self.likelihood.counts.sum()) / np.maximum(pull, 1e-3), 1
        )
        simplex = start + np.vstack([0 * start, 0.4 * np.eye(len(start))])
        options = {
            "initial_simplex": simplex,
            "xatol": math.inf,
            "fatol": 0.5,
            "maxfev": 200 * len(start),
        }
        with np.errstate(invalid="ignore"):
            numbers = optimize.minimize(
                self.cost, start, (gentle,), "Nelder-Mead", options=options
            ).x

        numbers, converged = self._climb(numbers, weights, np.ones(len(start), dtype=bool), 1e-8)
        covariance, inflation = self._covariance(numbers, weights)
        deviations = np.tile(np.sqrt(np.abs(np.diag(covariance))), (2, 1))
        # At the end of the range the maximum has not been found, however curved it is there.
        deviations[:, np.abs(numbers - self.centre) > RANGE - 0.1] = _WIDEST
        for key in np.flatnonzero(deviations[0] > _PROFILED).tolist():
            along, own = covariance[key] / covariance[key, key], deviations[:, key]
            for side, sign in enumerate((-1, 1)):
                if (room := UNDETERMINED - CHI_SQUARE**0.5 * own.sum()) > 0:
                    own[side] = self._profiled(
                        numbers, weights, inflation, key, sign * along, own[side], room
                    )
        return Estimate(
            self.scenario(numbers),
            numbers,
            deviations,
            -self.cost(numbers, weights),
            inflation,
            converged,
        )

    def _climb(
        self, numbers: Floats, weights: Floats, free: np.ndarray, enough: float
    ) -> tuple[Floats, bool]:
        """Steps along the scores of the `free` keys, and whether they came to rest."""
        for _ in range(40):
            terms, (cells, fronts) = self._terms(tuple(numbers)), self.scores(numbers)
            assert terms
            cells, fronts = cells * free, fronts * weights[:, None] * free
            information = cells.T @ (cells * self.likelihood.counts[:, None]) + fronts.T @ fronts
            slope = self.likelihood.counts @ cells - terms[1] @ fronts
            step = np.linalg.solve(information + 0.1 * np.eye(len(numbers)), slope)
            if step @ slope < enough:
                return numbers, True
            moved = self._line_search(numbers, step, step @ slope, weights)
            if moved is None:
                return numbers, step @ slope < 0.05
            numbers = moved
        return numbers, False

    def _profiled(
        self,
        best: Floats,
        weights: Floats,
        inflation: float,
        key: int,
        along: Floats,
        deviation: float,
        room: float,
    ) -> float:
        """One side's deviation, enlarged until the interval ends where the profile has fallen.

        `along` is the ridge's direction, per unit of the key. The interval may grow by `room`.
        """
        needed, others = CHI_SQUARE**0.5, np.arange(len(best)) != key
        numbers, distance, fallen, step = best, 0.0, 0.0, needed * deviation
        while distance < needed * deviation + room:
            ahead = numbers + step * along
            if math.isinf(self.cost(ahead, weights)):  # the model has no answer there
                return (distance + step) / needed
            if others.any():
                ahead = self._climb(ahead, weights, others, 0.02)[0]
            drop = 2 * (self.cost(ahead, weights) - self.cost(best, weights)) / inflation
            if (root := math.sqrt(max(drop, 0.0))) >= needed:
                return max(
                    (distance + step * (needed - fallen) / (root - fallen)) / needed, deviation
                )
            numbers, along = ahead, (ahead - numbers) / step
            distance, fallen, step = distance + step, root, min(distance + step, 1.0) / 2
        return _WIDEST

    def _line_search(
        self, numbers: Floats, step: Floats, gain: float, weights: Floats
    ) -> Floats | None:
        here, share = self.cost(numbers, weights), min(1.0, 1 / np.abs(step).max())
        for _ in range(8):
            bend = self.cost(numbers + share * step, weights) - here + share * gain
            # The parabola through the slope and the two costs suggests a second length.
            other = share * (
                min(max(share * gain / (2 * bend), 0.1), 4) if 0 < bend < math.inf else 0.3
            )
            best = min((share, other), key=lambda one: self.cost(numbers + one * step, weights))
            if self.cost(numbers + best * step, weights) < here:
                return numbers + best * step
            share = min(share, other) / 4
        return None

    def _most_sightings(self) -> float:
        members = self.likelihood.members
        return 1.0 if members is None else float(members.sum(axis=1).max())

    def _covariance(self, numbers: Floats, weights: Floats) -> tuple[Floats, float]:
        """The covariance of the numbers, and the inflation."""
        cells, fronts = self.scores(numbers)
        fronts = fronts * weights[:, None]
        counts, members = self.likelihood.counts, self.likelihood.members
        # Singular values keep a weak direction apart from a front's, which is 1e10 times stiffer.
        weighted = np.vstack(
            [cells * np.sqrt(counts)[:, None], fronts, np.eye(len(numbers)) / _WIDEST]
        )
        _, stiffness, directions = np.linalg.svd(weighted, full_matrices=False)
        axes = directions.T / stiffness  # each is one standard deviation, by the scores alone
        curvature = self._curvature(numbers, axes, fronts @ axes)
        covariance, inflation = np.linalg.inv(curvature), 1.0
        if members is not None:
            by_owner, alone = members @ (cells @ axes), cells @ axes
            scatter = by_owner.T @ by_owner - alone.T @ (alone * counts[:, None]) + curvature
            inflation = max(float(np.trace(covariance @ scatter)) / len(numbers), 1.0)
            covariance = covariance @ scatter @ covariance
        return axes @ covariance @ axes.T, inflation

    def _curvature(self, numbers: Floats, axes: Floats, fronts: Floats) -> Floats:
        """The cost's second derivatives along the axes, which the scores put at the unit matrix."""

        def bend(step: Floats) -> float:
            return (
                self.cost(numbers + step, 0.0)
                + self.cost(numbers - step, 0.0)
                - 2 * self.cost(numbers, 0.0)
            )

        curvature, by_fronts = np.eye(len(numbers)), fronts.T @ fronts
        sizes = np.linalg.norm(axes, axis=0)
        sure, shares = np.flatnonzero(sizes < _SURE), np.minimum(_PROBE / sizes, 1)
        steps = axes * shares
        own = {i: bend(steps[:, i]) for i in sure}
        for i in sure:
            curvature[i, i] = own[i] / shares[i] ** 2 + by_fronts[i, i]
        for i, j in combinations(sure, 2):
            mixed = (bend(steps[:, i] + steps[:, j]) - own[i] - own[j]) / (
                2 * shares[i] * shares[j]
            )
            curvature[i, j] = curvature[j, i] = mixed + by_fronts[i, j]
        usable = np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 0.05
        return curvature if usable else np.eye(len(numbers))
