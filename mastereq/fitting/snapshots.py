"""Two ways in which lengths may not be the snapshots of like microtubules that `fit` assumes."""

import math
import warnings
from itertools import pairwise

import numpy as np
from scipy import special

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.fitting.intervals import Finding
from mastereq.fitting.lengths import LengthLikelihood
from mastereq.fitting.likelihood import TINY, Likelihood
from mastereq.fitting.search import Outcome
from mastereq.io.readers.lengths import Frame
from mastereq.model.scenario import Scenario

_FOLLOWED = 5  # times; a microtubule seen so often has a track
_PERSISTENT = 5.0  # standard deviations of a correlation by chance
_SPREADS = (0.2, 0.1)  # relative standard deviations of the growth speed, as measured in vitro
_NODES, _WEIGHTS = special.roots_hermitenorm(5)
_RULED_OUT = 5.0  # a loss in the log likelihood


def check_for_tracks(frames: tuple[Frame, ...], notes: list[str]) -> None:
    """Refuse tracks that a fit of snapshots would get wrong, and note those that it would waste."""
    if len(frames) < _FOLLOWED:
        return
    counted = [np.arange(len(frame.lengths)) for frame in frames]
    owners = [own if f.owners is None else f.owners for f, own in zip(frames, counted, strict=True)]
    sightings = np.unique(np.concatenate(owners), return_counts=True)[1]
    # Row numbers, and ids that start anew at each time, need not mean the same microtubule.
    by_row = all(map(np.array_equal, owners, counted)) and len(sightings) > 1
    if sightings.mean() < 2 or (by_row and not _rows_persist(frames)):
        return
    said = f"these are tracks of {len(sightings)} microtubules over {len(frames)} times"
    if (sightings < len(frames)).mean() > 0.05 or len(frames) > len(sightings):
        raise InputError(
            f"{said}; pass --tracks. As snapshots they would give wrong rates if any vanish or "
            "differ in speed or start; --snapshots fits them so all the same"
        )
    notes.append(
        f"{said}, fitted here as snapshots; --tracks learns more from them, and assumes less"
    )


def _rows_persist(frames: tuple[Frame, ...]) -> bool:
    """Whether a row that is long at one time is long at the next, and not because it was sorted."""
    if all((np.diff(frame.lengths) >= 0).all() for frame in frames):
        return False
    products = []
    for first, second in pairwise(frames):
        size = min(len(first.lengths), len(second.lengths))
        a, b = (frame.lengths[:size] - frame.lengths[:size].mean() for frame in (first, second))
        products += [a * b / (a.std() * b.std())] if a.std() * b.std() > 0 else []
    pooled = np.concatenate([np.zeros(1), *products])
    return bool(pooled.sum() > _PERSISTENT * math.sqrt(len(pooled)))


def check_spread(outcome: Outcome, notes: list[str]) -> None:
    """Note the keys that a spread of growth speeds would move out of their intervals.

    The shift is one scoring step towards the cells' probabilities with that spread.
    """
    best, problem = outcome.best, outcome.best.problem
    joint, here = problem.joint, problem.joint.terms(outcome.best.numbers)
    # Lengths that share the front to the last digit have all grown at one speed.
    if not here or len(here.fronts) or not len(best.numbers):
        return
    scores, plain = problem.scores(best.numbers, problem.everything).cells, np.exp(here.cells)
    information = scores.T @ (scores * joint.counts[:, None])
    inverse = np.linalg.pinv(information, hermitian=True)
    likelihoods = [group.likelihood for group in joint.groups]
    sizes = np.concatenate(
        [one.sizes() for one in likelihoods if isinstance(one, LengthLikelihood)]
    )
    for spread in _SPREADS:
        try:
            pairs = zip(likelihoods, outcome.models, strict=True)
            mixed = np.concatenate([_mixed(one, scenario, spread) for one, (scenario, _) in pairs])
        except InputError:  # the fastest would have no steady state, say
            continue
        shift = inverse @ ((sizes * (mixed - plain)) @ scores)
        gain = joint.counts @ (np.log(np.maximum(mixed, TINY)) - here.cells)
        if (gain + shift @ information @ shift / 2) / best.inflation < -_RULED_OUT:
            continue
        moved = []
        for unknown, number in zip(joint.unknowns, best.numbers - shift, strict=True):
            interval = outcome.intervals[unknown.key, unknown.group]
            value = unknown.scale.value(min(number, 100.0))
            if interval.finding is Finding.ESTIMATED and not interval.low <= value <= interval.high:
                moved.append(f"{unknown.key} by about {value / interval.value - 1:+.0%}")
        if moved:
            notes.append(
                f"the fit takes all microtubules to grow equally fast; a spread of {spread:.0%}, "
                f"which the lengths do not rule out, would move {' and '.join(moved)}, out of the "
                "interval. --tracks allows for a spread"
            )
            return


def _mixed(likelihood: Likelihood, scenario: Scenario, spread: float) -> Floats:
    """The cells' probabilities for a Gaussian spread of the unloaded growth speed."""
    speed, shares = float(scenario.stages()[0].microtubule.speed_under(0.0)), 0.0
    with warnings.catch_warnings(), progress.listening(None):
        warnings.simplefilter("ignore")
        for node, weight in zip(_NODES, _WEIGHTS / math.sqrt(2 * math.pi), strict=True):
            faster = scenario.replace(growth_speed=speed * (1 + spread * node))
            shares = shares + weight * np.exp(likelihood(faster, {}).cells)
    return np.asarray(shares)
