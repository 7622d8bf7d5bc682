"""Why samples failed the test: likely causes, each tried out or backed by a count."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.readers.lengths import Frame
from mastereq.model.scenario import Scenario
from mastereq.validation.comparison.goodness import (
    Outcome,
    Slack,
    critical_distance,
    passes,
    run_test,
)

_TRIAL_SAMPLES, _TRIAL_TIMES = 100_000, 4
_SIGMAS = 4.0  # a count this far from its expectation is named as a cause
_BLURS = (3e-4, 1e-3, 3e-3, 1e-2)  # of the longest length
_LENGTH_FACTORS = {
    1e3: "they may be in nm (--unit nm)",
    1e-3: "they may be in mm, or divided by 1000 once too often",
    1e-6: "they may be in m (--unit m)",
    1e6: "a conversion from m may have been made twice",
    60.0: "the speeds may be per minute in one place and per second in another",
    1 / 60: "the speeds may be per minute in one place and per second in another",
}
_TIME_FACTORS = {
    60.0: "they may be in minutes (--time-unit min)",
    1 / 60: "rates and speeds per minute may have been taken as per second",
    1e-3: "they may be in ms (--time-unit ms)",
}
_STRAYS = {
    "negative": "negative",
    "past wall": "beyond the wall",
    "far": "longer than the model allows",
}
_WAITS = {
    "wall": ("at the wall", "the dwell at the wall"),
    "origin": ("at length 0", "the wait for nucleation"),
}


@dataclass(frozen=True)
class _Case:
    scenario: Scenario
    outcomes: list[Outcome]
    slack: Slack
    level: float

    def would_pass(
        self, scale: float = 1, shift: float = 0, clock: float = 1, wider: float = 0, **keys: float
    ) -> bool:
        """Whether the worst times pass once the samples or the scenario are altered."""
        worst = sorted(self.outcomes, key=lambda outcome: outcome.p_value)[:_TRIAL_TIMES]
        frames = []
        for frame in sorted((outcome.frame for outcome in worst), key=lambda frame: frame.time):
            lengths = frame.lengths[:: 1 + len(frame.lengths) // _TRIAL_SAMPLES]
            frames.append(Frame(frame.time * clock, lengths / scale - shift))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", AccuracyWarning)
                outcomes = run_test(
                    self.scenario.replace(**keys),
                    frames,
                    lambda x: self.slack((x + shift) * scale) / scale + wider,
                )
        except (InputError, AccuracyWarning):
            return False
        return passes(outcomes, self.level / 10)


def diagnose(scenario: Scenario, outcomes: list[Outcome], slack: Slack, level: float) -> list[str]:
    """The likely causes of a failure, in words; none if nothing that is known fits."""
    case = _Case(scenario, outcomes, slack, level)
    # A cause that makes the test pass explains everything. Failing that, say what is visibly off.
    for explanation in (_no_switch, _factors, _shifts):
        if cause := next(explanation(case), None):
            return [cause]
    return [*_ends(case), *_front(case)][:3] or list(_rest(case))


def _mean_ratio(case: _Case) -> float:
    seen = sum(outcome.frame.lengths.mean() for outcome in case.outcomes)
    return float(seen / max(sum(float(o.model["mean_length"]) for o in case.outcomes), 1e-300))


def _factors(case: _Case) -> Iterator[str]:
    if all(_only_counts_fail(case, outcome) for outcome in case.outcomes):
        return
    ratio = _mean_ratio(case)
    for factor, reason in _LENGTH_FACTORS.items():
        if 0.5 < ratio / factor < 2:
            size = (
                f"a factor of {max(factor, 1 / factor):g} too {'large' if factor > 1 else 'small'}"
            )
            if case.would_pass(scale=factor):
                yield f"the lengths are {size}: {reason}"
            elif factor not in _TIME_FACTORS or factor < 0.01:
                yield f"the lengths are about {size}: {reason}; something else differs too"
    if max(outcome.statistic for outcome in case.outcomes) < 0.05:
        return
    if math.isfinite(case.outcomes[0].frame.time):
        for factor, reason in _TIME_FACTORS.items():
            if case.would_pass(clock=factor):
                yield f"the times are off by a factor of {max(factor, 1 / factor):g}: {reason}"
    own = case.scenario.microtubule
    for keys in (
        ["catastrophe", "rescue_rate"],
        ["catastrophe"],
        ["rescue_rate"],
        ["growth_speed"],
        ["shrink_speed"],
    ):
        values = {key: getattr(own, key) for key in keys}
        if all(isinstance(value, float) and value for value in values.values()):
            for factor in (60, 1 / 60):
                if case.would_pass(**{key: value * factor for key, value in values.items()}):
                    yield (
                        f"{' and '.join(keys)} in the samples: a factor of 60 "
                        f"{'higher' if factor > 1 else 'lower'}, as when minutes "
                        "and seconds are mixed up"
                    )


def _fronts(case: _Case) -> Iterator[tuple[Outcome, float, int]]:
    """Each time with a front to speak of: the most common length in the samples, and its count."""
    for outcome in case.outcomes:
        if float(outcome.model["front_probability"]) * outcome.size >= 10:
            lengths = outcome.frame.lengths
            values, counts = np.unique(
                lengths[lengths > lengths.min()] if np.ptp(lengths) else lengths, return_counts=True
            )
            if counts.max() >= max(5, float(outcome.model["front_probability"]) * outcome.size / 4):
                yield outcome, float(values[counts.argmax()]), int(counts.max())


def _shifts(case: _Case) -> Iterator[str]:
    fronts = [(o, seen - float(o.model["front_length"])) for o, seen, _ in _fronts(case)]
    shortest = min(float(outcome.frame.lengths.min()) for outcome in case.outcomes)
    if not fronts:
        shift = float(
            np.median([o.frame.lengths.mean() - o.model["mean_length"] for o in case.outcomes])
        )
        for guess in (shortest, shift):
            if (
                abs(guess) > abs(shift) / 2
                and shortest >= guess - abs(guess) / 2
                and case.would_pass(shift=guess)
            ):
                yield _offset(guess)
        return
    outcome, shift = max(fronts, key=lambda front: abs(front[1]))
    front, time = float(outcome.model["front_length"]), outcome.frame.time
    slack = float(case.slack(np.array([front]))[0]) + 1e-6 * front
    if abs(shift) <= slack:
        return
    # An offset moves the shortest lengths too; a late or rounded front does not.
    moved = shortest >= shift - slack if shift > 0 else shortest < -slack
    if moved and case.would_pass(shift=shift):
        yield _offset(shift)
    speed = abs(float(case.scenario.microtubule.speed_under(0.0)))
    in_step = len(fronts) > 1 and all(
        abs(own - shift * float(o.model["front_length"]) / front) <= 2 * slack + abs(shift) / 20
        for o, own in fronts
    )
    if abs(shift) < 0.02 * front and not in_step and speed and case.would_pass(wider=abs(shift)):
        yield (
            f"only the front is off, by {shift:+.3g} um: it is rounded, or a time step of "
            f"{abs(shift) / speed:.3g} s {'late' if shift < 0 else 'early'}"
            + (
                f", or the growth speed is {shift / front:+.2%} off"
                if len(fronts) == 1 and time
                else ""
            )
            + f'. To allow for that, pass --resolution "{1.1 * (abs(shift) + slack):.2g} um"'
        )


def _offset(shift: float) -> str:
    return f'the lengths have a constant offset of {shift:.4g} um; pass --offset "{shift:.6g} um"'


def _ends(case: _Case) -> Iterator[str]:
    found: dict[str, str] = {}
    for outcome in case.outcomes:
        lengths, when = outcome.frame.lengths, _when(outcome)
        zero = float(case.slack(np.zeros(1))[0]) + 1e-12
        at_zero = int((np.abs(lengths) <= zero).sum())
        expected = outcome.size * float(np.interp(2 * zero, *outcome.curves[::2]))
        if at_zero > expected + _SIGMAS * math.sqrt(expected) + 5 + 0.002 * outcome.size:
            found.setdefault(
                "origin",
                f"{at_zero} samples are at length 0 {when}, against about {expected:.0f}: the "
                "boundary there may be absorbing, or nucleation slower",
            )
        for name, (seen, expected, p_value) in outcome.counts.items():
            # Where the whole distribution is off, what lies far out says nothing more.
            if p_value > 1e-3 or (name == "far" and not _only_counts_fail(case, outcome)):
                continue
            if name in _STRAYS:
                extreme = lengths.min() if name == "negative" else lengths.max()
                cause = f"{seen} lengths are {_STRAYS[name]} {when}, as far as {extreme:.6g} um"
            else:
                place, wait = _WAITS[name]
                fault = "too short" if seen < expected else "too long"
                cause = (
                    f"{seen} samples are {place} {when}, against about {expected:.0f}: "
                    f"{wait} may be {'missing' if seen < expected / 4 else fault}"
                )
            found.setdefault(name, cause)
    yield from found.values()


def _only_counts_fail(case: _Case, outcome: Outcome) -> bool:
    return outcome.statistic < critical_distance(outcome.size, case.level / len(case.outcomes))


def _no_switch(case: _Case) -> Iterator[str]:
    def on_front(outcome: Outcome) -> bool:
        lengths, front = outcome.frame.lengths, float(outcome.model["front_length"])
        return bool((np.abs(lengths - front) <= case.slack(lengths) + 1e-6 * front).all())

    if all(map(on_front, case.outcomes)):
        yield "every sample is on the front: the catastrophes may be missing"


def _front(case: _Case) -> Iterator[str]:
    for outcome, length, count in _fronts(case):
        front, weight = (
            float(outcome.model["front_length"]),
            float(outcome.model["front_probability"]),
        )
        off = abs(length - front) > float(case.slack(np.array([front]))[0]) + 1e-6 * front
        if off and front:
            yield (
                f"the front is at {length:.6g} um {_when(outcome)}, not {front:.6g} um: the growth "
                f"speed may be {length / front - 1:+.2%} off"
            )
        spread = math.sqrt(outcome.size * weight * (1 - weight)) + 0.5
        if wrong := abs(count - weight * outcome.size) > _SIGMAS * spread and 0 < weight < 1:
            ratio = math.log(count / outcome.size) / math.log(weight)
            yield (
                f"{count / outcome.size:.4f} of the samples have not "
                f"switched {_when(outcome)}, not "
                f"{weight:.4f}: the catastrophe rate may be {ratio - 1:+.1%} off"
            )
        if off or wrong:
            return


def _rest(case: _Case) -> Iterator[str]:
    scores = [
        (float(outcome.frame.lengths.mean() - outcome.model["mean_length"]) * outcome.size**0.5)
        / max(float(outcome.model["std_length"]), 1e-300)
        for outcome in case.outcomes
    ]
    worst = max(scores, key=abs)
    if abs(worst) < _SIGMAS:
        longest = max(float(outcome.frame.lengths.max()) for outcome in case.outcomes)
        for wider in (float(f"{share * longest:.1g}") for share in _BLURS):
            if case.would_pass(wider=wider):
                yield (
                    f"the means agree, and sharp features are off by less than {wider:g} um, as "
                    f'from a time step. To allow for that, pass --resolution "{wider:g} um"'
                )
                return
    elif any(_fronts(case)):
        longer = worst > 0
        yield (
            "the front's place and weight agree, so growth and "
            "catastrophes seem right. The rest is "
            f"too {'long' if longer else 'short'}: the rescue rate may be too "
            f"{'high' if longer else 'low'}, or the shrink speed too {'low' if longer else 'high'}"
        )


def _when(outcome: Outcome) -> str:
    time = outcome.frame.time
    return f"at {time:g} s" if math.isfinite(time) else "in the steady state"
