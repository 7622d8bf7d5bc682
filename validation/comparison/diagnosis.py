"""Why samples failed. A cause is named only if the samples pass once it is allowed for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from mastereq import progress
from mastereq.errors import InputError
from mastereq.model.scenario import Scenario
from mastereq.validation.comparison import patterns
from mastereq.validation.comparison.discreteness import Scheme, Survey
from mastereq.validation.comparison.goodness import (
    Outcome,
    Slack,
    margin,
    passes,
    run_test,
    tolerance_for,
)
from mastereq.validation.comparison.sizing import Size, Sizer
from mastereq.validation.comparison.suspects import Amendment, Suspect, is_zero, suspects

_FITTED_TIMES = 4
_GROSS = 0.1  # of the mean length; a smaller difference is no slip of a unit
# In χ², that is, twice the logarithm of a likelihood ratio.
_EVIDENCE = 12.0  # what a cause must gain; one of twenty gains it by chance once in 100 times
_RIVAL = 6.0  # a cause that is this much worse than the best is twenty times less likely
_SLIP = 4.0  # by how much a common slip may be worse than a fitted size, which has a free number
_RARE = 9.0  # a fault that is rare is taken as a hundred times less likely beforehand
_POOR_FIT = 1e-4  # the probability of its χ² below which a cause is not the whole story
_FAR_OFF = 5.0  # times the acceptable χ²; no fit comes back from there with the front in place
_TRIAL_LEVEL = 0.01  # whatever the user's; the true cause then fails once in 100 times
_COMMON_SUBUNITS = (0.008, 0.008 / 13)  # a dimer, and its share of 13 protofilaments
_HEAVY_FRONT = 0.2  # with more weight than this, few microtubules have switched twice
_OVERLAP = 16.0  # the most by which overlapping lattices make the grain finer
_LEEWAY = 0.7  # for the noise of a grain, and for speeds that vary
_ROUND_STEPS = np.outer(10.0 ** np.arange(-6, 4), [1, 2, 2.5, 5]).ravel()


class Cause(NamedTuple):
    """A fault that has been shown. `size` holds its size, and `low` and `high` of its interval."""

    name: str
    words: str
    size: dict[str, float]


class _Lead(NamedTuple):
    cause: Cause
    misfit: float


@dataclass(frozen=True)
class Case:
    """A failed comparison."""

    scenario: Scenario
    outcomes: Sequence[Outcome]
    slack: Slack
    scheme: Scheme = field(default_factory=Scheme)

    def tested(self, amendment: Amendment, scheme: Scheme) -> list[Outcome] | None:
        """The outcomes after an amendment, if they pass at all times."""
        frames = [amendment.frame(one.frame) for one in self.outcomes]
        if len({frame.time for frame in frames}) < len(frames):
            return None

        def slack(lengths: np.ndarray) -> np.ndarray:
            return self.slack(lengths * amendment.scale + amendment.offset) / amendment.scale

        outcomes = run_test(amendment.scenario, frames, slack, scheme)
        # A model that could not be solved well passes everything.
        vague = any(
            one.model["error_estimate"] > max(0.2 / one.size**0.5, 1e-3) for one in outcomes
        )
        return outcomes if passes(outcomes, _TRIAL_LEVEL) and not vague else None

    @cached_property
    def chosen(self) -> list[Outcome]:
        """The frames to fit: the worst, the first, the last, and others that are bad."""
        ranked = sorted(self.outcomes, key=lambda one: (one.p_value, -one.statistic))
        wanted = [ranked[0], self.outcomes[0], self.outcomes[-1], *ranked[1:]]
        by_time = list({one.frame.time: one for one in wanted}.items())[:_FITTED_TIMES]
        return [outcome for _, outcome in sorted(by_time, key=lambda item: item[0])]

    @cached_property
    def sizer(self) -> Sizer:
        frames = [one.frame for one in self.chosen]
        return Sizer(
            self.chosen, self.slack, tolerance_for(self.scenario.replace(tolerance=1e-3), frames)
        )

    @cached_property
    def misfit(self) -> float:
        """χ² with no amendment."""
        return self.sizer.misfit(Amendment(self.scenario))

    @cached_property
    def acceptable(self) -> float:
        """The largest χ² of a cause that explains everything."""
        # The frames may follow the same microtubules, and then they rise and fall together.
        frames = len(self.chosen)
        return frames * float(special.chdtri(self.sizer.freedom / frames, _POOR_FIT))


def diagnose(case: Case) -> list[Cause]:
    """The causes that make the samples pass, likeliest first; several if the data cannot tell."""
    copies = patterns.copies_in(case.outcomes)
    repeated = list(_repeated(case, copies))
    # Copies void every statistic, unless all are equal, as a missing switch would make them too.
    if copies > 1 and copies < min(one.size for one in case.outcomes):
        return repeated
    discrete = [*_subunit(case)] or [*_time_step(case)]
    leads = sorted(_leads(case), key=lambda lead: lead.misfit)
    # A tiny change of speed can put the front where a discrete code has it, and explains no more.
    if discrete and (not leads or leads[0].misfit > case.misfit - _EVIDENCE):
        return discrete
    return [lead.cause for lead in leads if lead.misfit <= leads[0].misfit + _RIVAL] + repeated


def _repeated(case: Case, copies: int) -> Iterator[Cause]:
    if copies == 1:
        return
    once = replace(case, outcomes=[patterns.without_copies(one, copies) for one in case.outcomes])
    if once.tested(Amendment(case.scenario), case.scheme):
        words = f"each microtubule is there {copies} times, as when workers or runs share a seed"
        yield Cause("repeated_samples", words, {"copies": copies, "low": copies, "high": copies})


def lattice_in(case: Case) -> float | None:
    """The spacing of the lattice that the lengths lie on, if there is one."""
    dimer = case.scenario.stages()[0].microtubule.dimer_size
    return patterns.lattice_of(case.outcomes, case.slack, (dimer, *_COMMON_SUBUNITS))


def _subunit(case: Case) -> Iterator[Cause]:
    """Subunits put the lengths on a lattice, as a time step may, but they also blur the front."""
    if case.scheme.subunit:
        return
    spacing = lattice_in(case)
    fronts = [one for one in case.outcomes if one.model["front_probability"] * one.size >= 100]
    blurred = [_is_blurred(one) for one in fronts]
    if not all(blurred):
        return
    rounding = float(np.median(margin(case.slack, case.outcomes[-1].frame.lengths)))
    dimer = case.scenario.stages()[0].microtubule.dimer_size
    if spacing:
        low, high = spacing * (1 - 1e-4), spacing * (1 + 1e-4)
    elif blurred and rounding > dimer / 2:  # too few digits to show the lattice
        spacing, low, high = dimer, 0.0, 2 * rounding
    else:
        return
    if case.tested(Amendment(case.scenario), replace(case.scheme, subunit=spacing)):
        words = (
            f"the code adds and removes subunits of {spacing:.4g} um, whose noise widens the "
            f'front; pass --subunit "{spacing:.4g} um"'
        )
        yield Cause("subunit", words, {"subunit": spacing, "low": low, "high": high})


def _is_blurred(outcome: Outcome) -> bool:
    """Whether the front's weight is spread over several lengths."""
    weight, lengths = float(outcome.model["front_probability"]), np.sort(outcome.frame.lengths)
    upper = lengths[int((1 - weight) * outcome.size) :]
    return bool(np.unique(upper, return_counts=True)[1].max() < len(upper) / 2)


def _time_step(case: Case) -> Iterator[Cause]:
    """A long enough step would excuse anything, so only steps that the grain shows are tried.

    A step Δt makes a grain of (v₊ + v₋)·Δt at most. Lattices that overlap leave a small part of
    that behind the front, and later a small part of v₊·Δt.
    """
    if case.scheme.time_step:
        return
    low, high, seen = 0.0, math.inf, 0.0
    for outcome in case.chosen:
        if grain := patterns.grain_of(outcome, case.slack):
            survey = Survey.of(case.scenario, outcome.frame.time)
            up, down = (v[survey.occupied].max() for v in (survey.fastest_up, survey.shrink_speed))
            has_front = outcome.model["front_probability"] > _HEAVY_FRONT
            low = max(low, _LEEWAY * grain / (up + down))
            high = min(high, _OVERLAP * grain / (up + down if has_front or not up else up))
            if has_front and not seen:
                gap = patterns.spacing_behind_front(outcome)
                # A load slows the front, and with it the last steps of those just behind it.
                slowest = survey.fastest_up[survey.occupied].min()
                seen = gap / (up + down)
                high = min(high, gap / slowest / _LEEWAY) if gap * slowest > 0 else high
    if low < seen < high:
        low = max(low, _LEEWAY * seen / 2)
    steps = _ROUND_STEPS[(low <= _ROUND_STEPS) & (high >= _ROUND_STEPS)] if low else ()
    for step in sorted(steps, key=lambda step: abs(math.log(step / (seen or low)))):
        if case.tested(Amendment(case.scenario), replace(case.scheme, time_step=float(step))):
            words = (
                f"the code takes time steps, of {low:.2g} to {high:.2g} s; pass yours as "
                f'--time-step, where "{step:g} s" is enough'
            )
            yield Cause("time_step", words, {"time_step": float(step), "low": low, "high": high})
            return


def _leads(case: Case) -> Iterator[_Lead]:
    narrowly = min(one.p_value for one in case.outcomes) > math.exp(-_EVIDENCE)
    if narrowly and case.misfit < case.sizer.freedom + _EVIDENCE:
        return  # it looks like bad luck, and no fault could gain enough
    lengths = float(np.mean([one.model["mean_length"] for one in case.chosen])) or 1.0
    times = [one.frame.time for one in case.chosen if math.isfinite(one.frame.time)]
    every = list(suspects(case.scenario, lengths, max(times, default=0.0)))
    for number, suspect in enumerate(every):
        progress.report("looking for the cause", number, len(every))
        with progress.listening(None):
            lead = _tried(case, suspect)
        if lead:
            yield lead


def _tried(case: Case, suspect: Suspect) -> _Lead | None:
    """The suspect at the first of its likely sizes that explains the failure."""
    with suppress(InputError):
        for size, is_slip in _sizes(case, suspect):
            if size.misfit > case.acceptable:
                continue
            if (outcomes := case.tested(suspect.amend(size.value), case.scheme)) and (
                size.misfit < case.misfit - _EVIDENCE or _is_beyond_chance(case, outcomes)
            ):
                handicap = -_SLIP if is_slip else _RARE * suspect.rare
                return _Lead(_cause(suspect, size, is_slip), size.misfit + handicap)
    return None


def _is_beyond_chance(case: Case, amended: Sequence[Outcome]) -> bool:
    """Whether the failure was too clear to be luck, which any small amendment would undo."""
    before, after = (min(one.p_value for one in all_) for all_ in (case.outcomes, amended))
    return before < after * math.exp(-_EVIDENCE)


def _sizes(case: Case, suspect: Suspect) -> Iterator[tuple[Size, bool]]:
    """The sizes to try, and whether each is a common slip with no free number."""
    if not suspect.field:
        yield Size(0.0, 0.0, 0.0, case.sizer.misfit(suspect.amend(0.0))), True
        return
    start, misfit = (1.0 if suspect.field == "factor" else 0.0), case.misfit
    gross = any(
        abs(one.frame.lengths.mean() - one.model["mean_length"]) > _GROSS * one.model["mean_length"]
        for one in case.outcomes
    )
    for guess in (guess for guess in suspect.guesses if gross or is_zero(guess)):
        with suppress(InputError):
            if (guessed := case.sizer.misfit(suspect.amend(guess))) < case.misfit:
                yield Size(guess, guess, guess, guessed), True
            if guessed < misfit / 2 and not is_zero(guess):
                start, misfit = guess, guessed
    if suspect.field == "offset" or (suspect.name == "length_unit" and gross):
        start = _from_the_means(case, suspect.field) or start
    # Under a declared scheme a landmark is vague, and the moments may know better.
    if (aligned := case.sizer.aligned(suspect, start)) is not None:
        start = aligned.value
        if not case.scheme:
            yield aligned, False
            if aligned.misfit > _FAR_OFF * case.acceptable:
                return
    size = case.sizer.fitted(suspect, start, case.acceptable)
    yield size, False
    if suspect.field == "offset":  # no length may be left below 0
        shortest = min(float(one.frame.lengths.min()) for one in case.outcomes)
        if size.low < shortest < size.value:
            yield size._replace(value=shortest, high=shortest), False


def _from_the_means(case: Case, field: str) -> float:
    seen = np.mean([one.frame.lengths.mean() for one in case.chosen])
    expected = np.mean([one.model["mean_length"] for one in case.chosen])
    if field == "offset":
        return float(seen - expected)
    return float(seen / expected) if min(seen, expected) > 0 else 0.0


def _cause(suspect: Suspect, size: Size, is_slip: bool) -> Cause:
    words = suspect.words(size.value)
    if not suspect.field:
        return Cause(suspect.name, words, {})
    value, low, high = (0.0 if is_slip and is_zero(one) else float(one) for one in size[:3])
    if not is_slip:
        digits = int(np.clip(2 + math.log10(abs(value) / (high - low) + 1), 3, 9))
        words = suspect.words(float(f"{value:.{digits}g}"))
        first, last = low, high
        if suspect.unsigned and value < (0 if suspect.signed else 1):
            first, last = (-high, -low) if suspect.signed else (1 / high, 1 / max(low, 1e-300))
        words += f" (95%: {first:.{digits}g} to {last:.{digits}g})"
    return Cause(suspect.name, words, {suspect.field: value, "low": low, "high": high})
