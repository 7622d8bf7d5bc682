"""The cases, each with the answer that errors are measured against."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import mastereq
from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics

FOLDER = Path(__file__).parent.parent / "tests" / "reference"
POINT_STARTS = (
    "free_unbounded",
    "constant_force",
    "wall_10um",
    "wall_1um_release",
    "wall_nucleation",
    "elastic_soft",
    "elastic_stiff",
    "elastic_janson_theta",
)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Answer:
    """A method's CDF at a case's edges, and its mean lengths, with a row per time."""

    cdf: Floats
    means: Floats


@dataclass(frozen=True)
class Case:
    """A scenario and its true answer, which is NaN where it is not known."""

    name: str
    scenario: mastereq.Scenario
    edges: Floats
    truth: Answer

    @property
    def times(self) -> Floats:
        return np.array(self.scenario.output.times)

    @property
    def dynamics(self) -> Dynamics:
        return Dynamics.of(self.scenario.schedule()[-1][1], self.scenario.load)

    def cdf_errors(self, answer: Answer) -> Floats:
        """The largest error at each time."""
        return np.nanmax(np.abs(answer.cdf - self.truth.cdf), axis=1)

    def mean_error(self, answer: Answer) -> float:
        """The largest relative error of the mean length."""
        return float(np.abs(answer.means / self.truth.means - 1).max())


def reference(name: str) -> Case:
    """A case of tests/reference, whose answer was computed without this package."""
    frames = json.loads((FOLDER / f"{name}.json").read_text())["frames"]
    edges = np.unique([x for frame in frames for x in frame.get("x", [1.0])])
    cdf = np.full((len(frames), len(edges)), np.nan)
    for row, frame in zip(cdf, frames, strict=True):
        row[edges.searchsorted(frame.get("x", []))] = frame.get("cdf", [])
    means = np.array([frame["mean_length"] for frame in frames])
    return Case(name, mastereq.load(FOLDER / f"{name}.toml"), edges, Answer(cdf, means))


def nearby() -> list[Case]:
    """Two harder cases. With no outside answer, they are checked against a tolerance of 2e-6."""
    rare = mastereq.Scenario(mastereq.Microtubule(50, 0.005), mastereq.Wall(4))
    narrow = mastereq.Scenario(mastereq.Microtubule(100, 0.2), mastereq.Elastic(0.1, 10))
    cases = []
    for name, scenario, top in (
        ("wall_4um_rare_rescues", rare.replace(times=[200, 600, 1200, 3000]), 4),
        ("elastic_narrow_peak", narrow.replace(times=[500, 2000, 5000, 20000]), 170),
    ):
        edges = (np.arange(500) + 0.5) * top / 500
        fine = mastereq.solve(scenario, edges=edges, tolerance=2e-6)
        cases.append(Case(name, scenario, edges, Answer(fine.cdf.values, fine.mean_length.values)))
    return cases


def ours(case: Case, **options: Any) -> Answer:
    """From the scenario to the finished dataset, error estimate included."""
    result = mastereq.solve(case.scenario, edges=case.edges, **options)
    return Answer(result.cdf.values, result.mean_length.values)


def timed(call: Callable[[], Value], budget: float = 0.5) -> tuple[float, Value]:
    """The best time of the calls that fit in `budget` seconds, and the last one's value."""
    times: list[float] = []
    while sum(times) < budget:
        begun = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - begun)
    return min(times), value
