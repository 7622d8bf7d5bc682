"""The faults that `compare` knows, each as an amendment of the model or of the samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from mastereq.arrays import Floats
from mastereq.io.readers.lengths import Frame
from mastereq.model.loads import Free, Wall
from mastereq.model.scenario import Scenario
from mastereq.model.spec import measures
from mastereq.model.starts import Point
from mastereq.model.switches import Pause
from mastereq.model.timeline import Timeline
from mastereq.validation.comparison.alterations import as_written, multiplied, with_wall_dwell

_MINUTE = 60.0
_PER_MINUTE = "as when minutes and seconds are mixed up"
_LENGTH_UNITS = {
    1e3: "they may be in nm (--unit nm)",
    1e-3: "they may be in mm, or divided by 1000 once too often",
    1e-6: "they may be in m (--unit m)",
    1e6: "a conversion from m may have been made twice",
    _MINUTE: "the speeds may be per minute in one place and per second in another",
    1 / _MINUTE: "the speeds may be per minute in one place and per second in another",
}
_TIME_UNITS = {
    _MINUTE: "they may be in minutes (--time-unit min)",
    1 / _MINUTE: "rates and speeds per minute may have been taken as per second",
    1e-3: "they may be in ms (--time-unit ms)",
}
_NEVER = 1e-9  # a factor on a wait that leaves nothing of it


@dataclass(frozen=True)
class Amendment:
    """What a code did: it wrote `scale`·x + `offset` for `scenario` at `clock`·t + `delay`."""

    scenario: Scenario
    scale: float = 1.0
    offset: float = 0.0
    clock: float = 1.0
    delay: float = 0.0

    def time(self, written: float) -> float:
        return max(written * self.clock + self.delay, 0.0)

    def lengths(self, written: Floats) -> Floats:
        return (written - self.offset) / self.scale

    def frame(self, written: Frame) -> Frame:
        return replace(written, time=self.time(written.time), lengths=self.lengths(written.lengths))


@dataclass(frozen=True)
class Suspect:
    """A fault, which has a size unless `field` is empty."""

    name: str
    words: Callable[[float], str]  # for a size
    amend: Callable[[float], Amendment]
    field: str = "factor"  # what its size is called; any but a factor is 0 for no fault
    typical: float = 1.0  # of a size that is no factor
    unsigned: bool = False  # its words give a direction, and a size that is above 1 or above 0
    guesses: tuple[float, ...] = ()  # sizes that are common slips, and too far off for a fit
    signed: bool = False  # whether the size may be negative
    rare: bool = False  # whether a size that is no common slip needs more evidence than its rivals

    def moved(self, size: float, by: float) -> float:
        """A size after a step in its logarithm, or in typical sizes if it is no factor."""
        return size * math.exp(by) if self.field == "factor" else size + by * self.typical


def _fixed(name: str, words: str, scenario: Callable[[], Scenario]) -> Suspect:
    return Suspect(name, lambda _: words, lambda _: Amendment(scenario()), field="")


def _factor_words(what: str, factor: float) -> str:
    if factor <= _NEVER:
        return f"{what} is 0 in the samples, so it may be missing"
    if factor in (_MINUTE, 1 / _MINUTE):
        return f"{what} is a factor of 60 too {'high' if factor > 1 else 'low'}, {_PER_MINUTE}"
    return f"{what} is {factor:.6g} times the scenario's"


def _key(scenario: Scenario, key: str, guesses: tuple[float, ...]) -> Suspect:
    def amend(factor: float) -> Amendment:
        return Amendment(multiplied(scenario, key, factor))

    return Suspect(key, partial(_factor_words, key), amend, guesses=guesses)


def _unit_words(what: str, hints: dict[float, str], inverse: bool, factor: float) -> str:
    direction = "large" if (factor > 1) != inverse else "small"
    words = f"the {what} are a factor of {max(factor, 1 / factor):.6g} too {direction}"
    return f"{words}: {hints[factor]}" if factor in hints else words


def suspects(scenario: Scenario, typical_length: float, last_time: float) -> Iterator[Suspect]:
    """Every fault that this scenario could have. `last_time` is 0 if all samples are steady."""
    yield from _keys(scenario)
    yield from _mix_ups(scenario)
    yield from _ends(scenario, typical_length)
    dimer = scenario.stages()[0].microtubule.dimer_size
    units = _LENGTH_UNITS | {1 / dimer: f"they may be counts of subunits of {dimer:g} um"}
    yield Suspect(
        "length_unit",
        partial(_unit_words, "lengths", units, False),
        lambda factor: Amendment(scenario, scale=factor),
        guesses=tuple(units),
        unsigned=True,
        rare=True,
    )
    yield Suspect(
        "offset",
        lambda x: f'the lengths have a constant offset of {x:.4g} um; pass --offset "{x:.7g} um"',
        lambda offset: Amendment(scenario, offset=offset),
        "offset",
        typical_length,
        signed=True,
    )
    if last_time:
        yield Suspect(
            "time_unit",
            partial(_unit_words, "times", _TIME_UNITS, True),
            lambda factor: Amendment(scenario, clock=factor),
            guesses=tuple(_TIME_UNITS),
            unsigned=True,
            rare=True,
        )
        yield Suspect(
            "time_offset",
            lambda t: f"the lengths were taken {abs(t):.4g} s too {'late' if t > 0 else 'early'}",
            lambda delay: Amendment(scenario, delay=delay),
            "delay",
            last_time,
            signed=True,
            unsigned=True,
            rare=True,
        )


def _keys(scenario: Scenario) -> Iterator[Suspect]:
    """One key with a wrong value. Keys that only mimic another, as `off_rate`, are left out."""
    slips = (_MINUTE, 1 / _MINUTE)
    speeds = ("on_rate", "growth_speed", "shrink_speed")
    rates = ("catastrophe", "rescue_rate", "nucleation_rate", *measures(Pause))
    load = [key for key in measures(type(scenario.load)) if key != "catastrophe_rate"]
    for keys, guesses in (
        (speeds, slips),
        (rates, (0.0, *slips)),
        ((*load, *scenario.parameters), ()),
    ):
        yield from (_key(scenario, key, guesses) for key in keys if as_written(scenario, key))


def _mix_ups(scenario: Scenario) -> Iterator[Suspect]:
    own = scenario.stages()[0].microtubule

    def both_rates(factor: float) -> Amendment:
        return Amendment(
            multiplied(multiplied(scenario, "catastrophe", factor), "rescue_rate", factor)
        )

    if own.rescue_rate and own.catastrophe:
        words = partial(_factor_words, "each of catastrophe and rescue_rate")
        yield Suspect("both_rates", words, both_rates, guesses=(_MINUTE, 1 / _MINUTE), rare=True)
    # The rest swap or freeze numbers, so they need a microtubule whose keys are numbers.
    if scenario.changes or not Timeline.of(scenario).before.classic:
        return
    speed = float(own.speed_under(0.0))
    unloaded = float(own.catastrophe_at(speed))
    yield _fixed(
        "swapped_rates",
        "the catastrophe rate and the rescue rate are swapped",
        lambda: scenario.replace(catastrophe=own.rescue_rate, rescue_rate=unloaded),
    )
    yield _fixed(
        "swapped_speeds",
        "the growth speed and the shrink speed are swapped",
        lambda: scenario.replace(growth_speed=own.shrink_speed, shrink_speed=speed),
    )
    if not isinstance(own.catastrophe, float) and not scenario.load.uniform:
        yield _fixed(
            "constant_catastrophe",
            "the catastrophe rate keeps its unloaded value under the load",
            lambda: scenario.replace(catastrophe=unloaded),
        )


def _ends(scenario: Scenario, typical_length: float) -> Iterator[Suspect]:
    """Faults at length 0, at the load, and at the start."""
    yield _fixed(
        "absorbing_boundary",
        "the boundary at length 0 is absorbing: microtubules that reach it never grow again",
        lambda: scenario.replace(nucleation_rate=0),
    )
    if scenario.microtubule.nucleation_rate is None:
        yield Suspect(
            "nucleation_wait",
            lambda wait: (
                f"microtubules wait {wait:.3g} s at length 0, where they should regrow at once"
            ),
            lambda wait: Amendment(scenario.replace(nucleation_rate=1 / wait if wait else None)),
            "wait",
            typical=_MINUTE,
            rare=True,
        )
    else:
        yield _fixed(
            "nucleation_wait",
            "the wait for nucleation at length 0 is missing",
            lambda: scenario.replace(nucleation_rate=None),
        )
    if not isinstance(scenario.load, Free):
        yield _fixed(
            "load_ignored", "the load has no effect", lambda: scenario.replace(load=Free())
        )
    if isinstance(scenario.load, Wall):
        yield Suspect(
            "wall_dwell",
            partial(_factor_words, "the dwell at the wall"),
            lambda factor: Amendment(with_wall_dwell(scenario, factor)),
            guesses=(_NEVER,),
        )
    if isinstance(start := scenario.initial, Point):
        yield Suspect(
            "initial_length",
            lambda x: (
                f"the microtubules start at {start.length + x:.4g} um, not {start.length:g} um"
            ),
            lambda extra: Amendment(scenario.replace(length=start.length + extra)),
            "extra",
            typical_length,
            signed=start.length > 0,
            rare=True,
        )


def is_zero(factor: float) -> bool:
    """Whether a factor stands for something that is missing."""
    return math.isclose(factor, 0, abs_tol=_NEVER)
