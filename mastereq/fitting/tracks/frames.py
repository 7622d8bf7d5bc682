"""The likelihood of tracks that were measured frame by frame, with noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mastereq import units
from mastereq.arrays import Floats, Integers
from mastereq.errors import InputError
from mastereq.fitting.likelihood import Extras, Kind, Likelihood, Path, Terms
from mastereq.fitting.scales import Scale
from mastereq.fitting.tracks import seeds
from mastereq.fitting.tracks.filter import JUNK, RESTART, Model, follow
from mastereq.fitting.tracks.gaps import (
    dithered,
    hidden_points,
    measured_frames,
    with_hidden_frames,
)
from mastereq.fitting.tracks.motion import GROWING, PHASES, SHRINKING, WAITING, Motion, frames_of
from mastereq.fitting.tracks.rough import Rough
from mastereq.fitting.tracks.setting import OWN, Recording
from mastereq.io.readers.tracks import Track, Tracks
from mastereq.model.scenario import Scenario

SPREAD, ERROR = "growth_speed_spread", "error"
LEAST_ERROR = 1e-3  # µm; less than a dimer's length, and enough to keep the filter regular
_DEPTH = "seed_depth"
_DIFFUSION = units.Dimension("a diffusion constant", "um^2/s", (2, -1, 0, 0, 0))
_LONGEST_GAP = 12  # frames; after a longer one only the speed and the seed are remembered
_MOST_INTERVALS = 24  # that get a table of their own; others take the rates of the nearest
_MOST_SWITCHES = 5  # per frame
_EVIDENT = 6.0  # a gain in the log likelihood that chance gives less than once in 400 times
_DITHER = 0.05  # of a frame's growth; the noise that tracks with less are given
_SELECTED = 10.0  # times the noise's variance, for a frame that its noise lifted above the limit
_FEW_TRACKS = 6
_MUCH_JUNK = 0.01  # a share of the frames
_ADDITIONS = {
    "growth_diffusion": "growth wavers within a track",
    "shrink_diffusion": "shrinkage wavers within a track",
    "nucleation_rate": "the tips wait at their seeds",
}
_NO_FLOWS = np.zeros((0, 0, 0))


@dataclass(frozen=True)
class _Prepared:
    """A track as the filter takes it. If its microtubule vanished, a last frame says so."""

    positions: Floats
    spans: Floats
    kinds: Integers
    near: seeds.Seed


class FrameLikelihood(Likelihood):
    """Each frame given the frames before it. See docs/tracks.md."""

    kind = Kind.FILTERED
    hint = "the tracks show too few such events, or their frames are too far apart"

    def __init__(self, scenario: Scenario, data: Tracks, recording: Recording) -> None:
        super().__init__()
        motion, tracks = Motion.of(scenario), measured_frames(data, recording.limit, self.notes)
        self.recording, self.least_error = recording, max(data.step / math.sqrt(12), LEAST_ERROR)
        self._originals, rough = tracks, Rough.of(tracks, self.least_error)
        if rough.error <= (dither := _DITHER * rough.growth_speed * rough.interval):
            tracks, self.least_error = (
                dithered(tracks, dither),
                math.hypot(dither, self.least_error),
            )
            rough = Rough.of(tracks, self.least_error)
        self.rough = rough
        if np.median(np.concatenate([np.diff(t.positions) for t in tracks])) < -rough.error / 4:
            self.notes.append("most steps of the tracks go down; growth must increase the position")
        gone = recording.vanishing(tracks, rough.interval, self.notes)
        self.intervals = _intervals(tracks, rough.interval)
        fall = motion.shrink_speed * rough.interval
        filled, self._missed = tracks, 0.0
        if recording.hides:
            end = recording.movie_end or max(track.times[-1] for track in tracks)
            filled, self._missed = with_hidden_frames(tracks, recording.limit, rough, end)
        self.tracks = [
            self._prepare(whole, vanishes, seeds.window(track, rough, fall * vanishes))
            for track, whole, vanishes in zip(tracks, filled, gone, strict=True)
        ]
        sizes = [len(one.positions) for one in self.tracks]
        self.counts, self._ends = np.ones(sum(sizes)), np.cumsum([0, *sizes])
        self.members = sparse.csr_array((self.counts, np.arange(sum(sizes)), self._ends))

        self.extras[SPREAD] = Scale.of_spread(
            0.15, self._speed_resolution(motion), units.NUMBER, len(tracks)
        )
        if recording.error is None:
            self.extras[ERROR] = Scale.of_spread(rough.error, self.least_error, units.LENGTH)
        if rough.growth_diffusion > 0:  # or the first fit would explain it by countless excursions
            self.extras["growth_diffusion"] = Scale(rough.growth_diffusion, _DIFFUSION)
        self.given = {} if recording.error is None else {ERROR: recording.error}
        self._seed_is_open = recording.seed_position is None
        self._use_seed(self._likely_seed() if self._seed_is_open else recording.seed_position)

    def _prepare(self, track: Track, vanishes: bool, near: seeds.Seed) -> _Prepared:
        positions, spans = track.positions, np.diff(track.times, prepend=-math.inf)
        if vanishes:
            positions, spans = np.append(positions, math.nan), np.append(spans, self.rough.interval)
        # Under the limit nothing tells the histories apart, and merging them would lower the rates.
        returns = np.append(False, positions[:-1] == -math.inf)
        restarts = returns | (spans > _LONGEST_GAP * self.rough.interval)
        spans = np.where(restarts, self.rough.interval, spans)
        kinds = np.abs(np.log(spans[:, None] / self.intervals)).argmin(axis=1)
        return _Prepared(positions + 0.0, spans, np.where(restarts, RESTART, kinds), near)

    def _speed_resolution(self, motion: Motion) -> float:
        """About the relative error of one track's growth speed, from the slopes of its runs."""
        rough = self.rough
        whole = rough.interval * len(self.counts) / len(self.tracks)
        run = max(float(np.fmin(1 / rough.catastrophe, whole / 2)), rough.interval)
        speed = rough.growth_speed if rough.growth_speed > 0 else motion.growth_speed
        return min(rough.error / speed * math.sqrt(4 * rough.interval / (whole * run**2)), 0.3)

    def _likely_seed(self) -> float | str:
        """Zero if most tracks come down to it and hardly any goes below."""
        lows = np.array([one.near.position / math.sqrt(one.near.variance) for one in self.tracks])
        possible = (lows < -4).mean() < 0.05
        if self.recording.track_end == "vanished":  # their last fall hides where the seeds are
            self._seed_is_open = False
            return self.recording.limit if possible else OWN
        if self.recording.hides:  # a limit on the length says that lengths count from the seed
            self._seed_is_open = False
            return 0.0
        return 0.0 if possible and (lows < 2).mean() > 0.5 else OWN

    def _use_seed(self, position: float | str | None) -> None:
        self.seed = position
        self.extras.pop(_DEPTH, None)
        if position == OWN:
            depth = np.mean([one.positions[0] - one.near.position for one in self.tracks])
            scale = Scale.of_spread(max(depth, self.rough.error), self.rough.error, units.LENGTH)
            self.extras[_DEPTH] = replace(scale, shown=False)

    def _seeds(self, one: _Prepared, extras: Extras) -> list[seeds.Seed]:
        if not isinstance(self.seed, str):
            return [seeds.Seed(self.seed or 0.0)]
        depth = extras.get(_DEPTH, self.extras[_DEPTH].start)
        return seeds.own_seeds(one.near, one.positions[0], math.hypot(depth, self.rough.error))

    def _switches(self, motion: Motion) -> float:
        """Per frame, out of the state that is left soonest."""
        return -motion.rates.diagonal().min() * self.rough.interval / motion.steps

    def _model(self, scenario: Scenario, extras: Extras) -> Model:
        motion, values = Motion.of(scenario), {**extras, **self.given}
        if self._switches(motion) > _MOST_SWITCHES:
            raise InputError(
                f"the rates give over {_MOST_SWITCHES} switches per frame, which tracks cannot "
                "resolve; check the units of the rates and of the times"
            )
        noise = values[ERROR] ** 2 + self.least_error**2
        return Model(
            motion.growth_speed,
            (values[SPREAD] * motion.growth_speed) ** 2,
            motion.shrink_speed,
            0.0 if self.recording.track_end == "vanished" else motion.nucleation_rate,
            noise,
            values.get("growth_diffusion", 0.0),
            values.get("shrink_diffusion", 0.0),
            np.append(motion.phase_of, WAITING),
            frames_of(motion, self.intervals),
            hidden_points(self.recording.limit, math.sqrt(noise), self._missed),
            _SELECTED * self.rough.error**2,
        )

    def __call__(self, scenario: Scenario, extras: Extras) -> Terms:
        model, logs = self._model(scenario, extras), np.empty(len(self.counts))
        for one, first, stop in zip(self.tracks, self._ends, self._ends[1:], strict=False):
            own, totals, possible = logs[first:stop], [], self._seeds(one, extras)
            for seed in possible:
                follow(model, one.positions, one.spans, one.kinds, *seed[:2], own, _NO_FLOWS)
                totals += [seed.log_prior + own.cumsum()] if len(possible) > 1 else []
            if totals:
                own[:] = np.diff(np.logaddexp(*totals), prepend=0.0)
        return Terms(logs)

    def misses(self, scenario: Scenario) -> Floats:
        motion, rough = Motion.of(scenario), self.rough
        values = motion.growth_speed, motion.shrink_speed, motion.rate(GROWING, SHRINKING)
        ratios = np.array(values) / (rough.growth_speed, rough.shrink_speed, rough.catastrophe)
        return np.log(np.where(ratios > 0, ratios, 1.0))

    def revise(self, scenario: Scenario, extras: Extras) -> bool:
        """Adopt the best of the other kind of seed and of what real tips do beyond the model."""
        base = self.total(scenario, extras)
        if "growth_diffusion" in self.extras:  # `extras` also has those of the other groups
            steady = {key: value for key, value in extras.items() if key != "growth_diffusion"}
            if base - self.total(scenario, steady) < _EVIDENT / 2:
                del self.extras["growth_diffusion"]
                return True
        additions = [
            (self.total(*trial) - base, key, scale)
            for key, scale, trial in self._additions(scenario, extras)
        ]
        gain, key, scale = max(additions, key=lambda one: one[0], default=(0, "", None))
        if self._seed_is_open:
            before = self.seed
            self._use_seed(0.0 if before == OWN else OWN)
            # A common zero is the simpler, so seeds of their own have to earn their place.
            other = self.total(scenario, extras) - base + _EVIDENT * (2 if before == OWN else -1)
            if other > max(gain, _EVIDENT):
                return True
            self._use_seed(before)
        if scale is None or gain < _EVIDENT:
            return False
        self.extras[key] = scale
        return True

    def _additions(
        self, scenario: Scenario, extras: Extras
    ) -> Iterator[tuple[str, Scale, tuple[Scenario, Extras]]]:
        """Left out, each of these would pass for short excursions, and raise both rates."""
        interval = self.rough.interval
        noise = ({**extras, **self.given}[ERROR] ** 2 + self.least_error**2) / interval
        for phase, start in (("growth", noise / 100), ("shrink", noise / 2)):
            if (key := f"{phase}_diffusion") not in self.extras:
                yield key, Scale(start, _DIFFUSION), (scenario, {**extras, key: start})
        if (
            math.isinf(Motion.of(scenario).nucleation_rate)
            and self.recording.track_end != "vanished"
        ):
            for rate in (1 / interval, 0.1 / interval):
                trial = scenario.replace(nucleation_rate=rate)
                yield "nucleation_rate", Scale(rate, units.RATE), (trial, extras)

    def check(self, scenario: Scenario, extras: Extras) -> float:
        """A bound on the chance that one of a few rival models would fit so much better."""
        logs, motion = self(scenario, extras).cells, Motion.of(scenario)
        added = [key for key in _ADDITIONS if key in self.extras]
        self.notes += [f"{_ADDITIONS[key]}, so {key} was fitted too" for key in added]
        if junk := int((logs < math.log(2 * JUNK)).sum()):
            self.notes.append(f"{junk} frame(s) fit no phase, and were passed over as stray values")
        if self._switches(motion) > 0.9 * _MOST_SWITCHES:
            self.notes.append(
                f"the rates are at the edge of the search range, {_MOST_SWITCHES} switches per "
                "frame, and so are no estimates; the frames are too far apart for them"
            )
        if len(self.tracks) < _FEW_TRACKS:
            self.notes.append(
                f"{len(self.tracks)} track(s) say little of the spread of growth speeds, so the "
                "interval of the mean speed may be too narrow"
            )
        if self.recording.seed_position is None and self.seed == OWN:
            self.notes.append(
                "took each track to have a seed of its own, as they do not share one at 0; "
                "see --seed-position"
            )
        rivals = dict(self._rivals(scenario, motion))
        gains = {advice: self.total(rival, extras) - logs.sum() for advice, rival in rivals.items()}
        advice = max(gains, key=gains.__getitem__)
        if gains[advice] > _EVIDENT:
            self.notes.append(f"the tracks fit clearly better {advice}")
        if junk > max(_MUCH_JUNK * len(logs), 2):
            return 0.0
        return min(len(gains) * math.exp(-max(gains[advice], 0.0)), 1.0)

    def _rivals(self, scenario: Scenario, motion: Motion) -> Iterator[tuple[str, Scenario]]:
        rough, steps = self.rough, 2 if motion.steps == 1 else motion.steps - 1
        yield (
            f"with {steps} step(s) to a catastrophe; free catastrophe_steps",
            scenario.replace(catastrophe_steps=steps),
        )
        if not motion.pauses:
            # Pauses as long as it takes to tell one from growth.
            lasts = max(8 * rough.error / motion.growth_speed, 3 * rough.interval)
            rates = {"from_growing": 0.02 / lasts, "to_growing": 1 / lasts}
            yield "with pauses; pass --pauses", scenario.replace(**rates)
        for key, own in (
            ("growth_speed", motion.growth_speed),
            ("shrink_speed", motion.shrink_speed),
        ):
            if abs(math.log(getattr(rough, key) / own)) > 0.05:
                yield f"with another {key}; free it", scenario.replace(**{key: getattr(rough, key)})

    def paths(self, scenario: Scenario, extras: Extras) -> list[Path]:
        model, found = self._model(scenario, extras), []
        for one, track in zip(self.tracks, self._originals, strict=True):
            candidates = []
            for seed in self._seeds(one, extras):
                size, states = len(one.positions), len(model.phase_of)
                logs, flows = np.empty(size), np.zeros((size, states, states))
                means = follow(model, one.positions, one.spans, one.kinds, *seed[:2], logs, flows)
                candidates.append((seed.log_prior + logs.sum(), means, flows))
            best = int(np.argmax([total for total, _, _ in candidates]))
            _, (speed, seed_position), flows = candidates[best]
            shares = _smoothed(flows, one.kinds) @ (model.phase_of[:, None] == range(len(PHASES)))
            shares = shares[np.isfinite(one.positions)]
            phases, sure = np.array(PHASES)[shares.argmax(axis=1)], shares.max(axis=1)
            seed_position, gone = math.nan if best else seed_position, math.isnan(one.positions[-1])
            found.append(Path(track, phases, sure, speed, seed_position, gone))
        return found


def _intervals(tracks: Sequence[Track], usual: float) -> Floats:
    """The times between frames or, if these differ too much, some that stand for them."""
    spans = np.concatenate([[usual], *(np.diff(track.times) for track in tracks)])
    spans = spans[spans <= _LONGEST_GAP * usual]
    for width in 1e-6 * 2.0 ** np.arange(30):
        bins = np.unique(np.round(np.log(spans / usual) / width), return_inverse=True)[1]
        if bins.max() < _MOST_INTERVALS:
            break
    return np.bincount(bins, spans) / np.bincount(bins)


def _smoothed(running: Floats, kinds: Integers) -> Floats:
    """Each state's probability in each frame given the whole track, by Kim's backward pass."""
    flows, filtered = np.diff(running, axis=1, prepend=0.0).clip(0), running[:, -1]
    origins = flows / np.maximum(filtered[:, None], np.finfo(float).tiny)
    shares = filtered / filtered.sum(axis=1, keepdims=True)
    for frame in range(len(shares) - 1, 0, -1):
        if kinds[frame] != RESTART:
            shares[frame - 1] = origins[frame] @ shares[frame]
    return shares
