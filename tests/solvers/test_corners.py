"""The edges of the parameter range, each against a closed form or the simulator."""

import numpy as np
import pytest
from scipy import stats

import mastereq
from mastereq import (
    Change,
    ConstantForce,
    Density,
    Elastic,
    ForceProfile,
    Free,
    Microtubule,
    Pause,
    Point,
    Scenario,
    Stationary,
    Wall,
    solve,
    stationary,
)
from mastereq.validation import checks

PAPER = Microtubule(on_rate=50, rescue_rate=0.05)
PLAIN = Microtubule(growth_speed=0.06, shrink_speed=0.2, catastrophe=0.02, rescue_rate=0.03)
METHODS = pytest.mark.parametrize("method", ["auto", "finite-volume"])


@METHODS
@pytest.mark.parametrize("load", [Free(), Wall(10), Elastic(1, 0)])
def test_time_zero_is_the_start(load, method):
    result = solve(Scenario(PAPER, load, Point(2)), times=[0], edges=[0, 1.9, 2, 3], method=method)
    assert result.cdf.values.tolist() == [[0, 0, 1, 1]]
    assert (result.front_probability, result.mean_length, result.std_length) == (1, 2, 0)


@METHODS
def test_a_tiny_time_has_the_right_spread(method):
    result = solve(Scenario(PLAIN), times=[1e-3, 100], method=method).isel(time=0)
    # One catastrophe at time s leaves it at 0.06·s − 0.2·(t − s), or regrown from 0.
    s = np.linspace(0, 1e-3, 200_001)
    lost = np.where(s > 1e-3 * 0.2 / 0.26, 0.26 * (1e-3 - s), 0.06 * s * 1.3)
    assert float(result.std_length) == pytest.approx(
        (0.02 * np.trapezoid(lost**2, s)) ** 0.5, rel=1e-3
    )


@METHODS
def test_without_catastrophes_there_is_only_the_front(method):
    result = solve(Scenario(PLAIN.replace(catastrophe=0)), times=[50, 1e4], method=method)
    assert result.mean_length.values == pytest.approx([3, 600])
    assert result.front_probability.values == pytest.approx(1)
    assert result.std_length.values == pytest.approx(0, abs=1e-6)


@METHODS
def test_without_catastrophes_an_obstacle_is_pushed_to_stall(method):
    scenario = Scenario(PAPER.replace(catastrophe=0), Elastic(10, 0))
    result = solve(scenario, times=[100, 1e5], method=method)
    rise = 1 - np.exp(-result.time.values * 6e-4 * 10 * 6 / PAPER.force_scale)
    assert result.mean_force.values == pytest.approx(
        PAPER.force_scale * np.log(1 + rise * 44 / 6), rel=1e-6
    )
    assert float(stationary(scenario).mean_force) == pytest.approx(PAPER.stall_force, rel=1e-6)


@METHODS
def test_without_rescues_the_boundary_still_reflects(method):
    result = solve(Scenario(PLAIN.replace(rescue_rate=0)), times=[3000], method=method)
    assert result.cdf.values[0] == pytest.approx(1 - np.exp(-result.edge.values / 3), abs=1e-4)


def test_critical_growth_spreads_like_a_reflected_random_walk():
    own, time = PLAIN.replace(rescue_rate=0.02 * 0.2 / 0.06), 1e7
    spread = (2 * mastereq.theory.diffusion(Scenario(own)) * time) ** 0.5
    result = solve(Scenario(own), times=[time])
    # The corrections are of the order of one run, 3 µm, over the spread.
    assert result.cdf.values[0] == pytest.approx(
        stats.halfnorm.cdf(result.edge, scale=spread), abs=3 / spread
    )
    with pytest.raises(mastereq.NoSteadyStateError):
        stationary(Scenario(own))


@pytest.mark.slow
def test_unbounded_growth_over_months_is_the_papers_gaussian():
    result = solve(Scenario(PAPER), times=[1e7])
    assert float(result.mean_length[0]) == pytest.approx(0.01670925 * 1e7, rel=1e-4)
    assert float(result.std_length[0]) == pytest.approx((2 * 0.05956056 * 1e7) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("load", [ConstantForce(7), Wall(10), Elastic(0.1, 10), Elastic(1000, 10)])
def test_a_very_late_time_is_the_steady_state(load):
    steady = stationary(Scenario(PAPER, load))
    late = solve(Scenario(PAPER, load), times=[1e7], edges=steady.edge)
    assert late.cdf.values[0] == pytest.approx(steady.cdf.values, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "finite-volume", "characteristics"])
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(PAPER, ConstantForce(PAPER.stall_force)),
        Scenario(PAPER, ConstantForce(1e4)),
        Scenario(PAPER.replace(on_rate=6), Wall(1)),
        Scenario(PAPER.replace(on_rate=0), Elastic(1, 2)),
    ],
)
def test_what_cannot_grow_stays_at_length_zero(scenario, method):
    for result in (solve(scenario, times=[0, 10, 1e7], method=method), stationary(scenario)):
        assert (result.cdf == 1).all()
        assert (result.nucleating == 1).all()
        assert (result.mean_length == 0).all()


def test_what_neither_grows_nor_switches_has_no_single_steady_state():
    scenario = Scenario(PAPER.replace(on_rate=6, catastrophe=0), initial=mastereq.Point(2))
    assert solve(scenario, times=[100]).mean_length.values == pytest.approx([2])
    with pytest.raises(mastereq.NoSteadyStateError, match="keeps its length"):
        stationary(scenario)


def test_unbounded_growth_has_no_steady_state_and_the_error_gives_the_critical_force():
    with pytest.raises(mastereq.NoSteadyStateError, match=r"unbounded.*critical force, 4\.082"):
        stationary(Scenario(PAPER))
    with pytest.raises(mastereq.NoSteadyStateError, match="unbounded"):
        stationary(Scenario(PAPER, ForceProfile(lambda x: np.tanh(x))))


@pytest.mark.parametrize(("rescue", "mean"), [(0.3, 1e6 - 1 / (1.5 - 1 / 3)), (0.0, 3.0)])
def test_a_box_of_a_million_length_scales_does_not_overflow(rescue, mean):
    scenario = Scenario(PLAIN.replace(rescue_rate=rescue), Wall(1e6, catastrophe_rate=1e9))
    assert float(stationary(scenario).mean_length) == pytest.approx(mean, rel=1e-7)


PAUSING = PAPER.replace(catastrophe_steps=3, pause=Pause(0.004, 0.01, 0.02, 0.01))
AGAINST_THE_SIMULATOR = {
    "softest obstacle": (Scenario(PAPER, Elastic("1e-8 N/m", 10)), [2000, 20_000]),
    "stiffest obstacle": (Scenario(PAPER, Elastic("1e-3 N/m", 10)), [380, 600]),
    "heaped up at stall": (
        Scenario(PAPER.replace(catastrophe="janson"), Elastic(1000, 1)),
        [50, 300],
    ),
    "no off-rate": (Scenario(PAPER.replace(off_rate=0), Elastic(1, 2)), [300, 3000]),
    "shrinking start": (Scenario(PAPER, Wall(6), Point(4.3, "shrinking")), [5, 100, 300]),
    "start at the wall": (Scenario(PAPER, Wall(2, 0.05), Point(2)), [0.2, 5, 100]),
    "start past stall": (Scenario(PAPER, ConstantForce(20), Point(5)), [1, 10, 100]),
    "start at stall": (
        Scenario(PAPER.replace(on_rate=6, catastrophe=0.1), initial=Point(5)),
        [10, 100],
    ),
    "histogram start": (Scenario(PLAIN, Wall(5), Density([0, 1, 3], [2, 1], [0, 1])), [0, 4, 60]),
    "force profile": (Scenario(PAPER, lambda x: 6 * np.sin(x / 2) ** 2 + x / 5), [200, 1500]),
    "step in the force": (Scenario(PAPER, ForceProfile(lambda x: 8.0 * (x > 3), [3])), [100, 600]),
    "dilution at a wall": (
        Scenario(PAPER, Wall(5), changes=[Change(300, on_rate=25)]),
        [300, 330, 700],
    ),
    "dilution past stall": (
        Scenario(PAPER.replace(on_rate=100), Elastic(1, 5), Stationary(), [Change(10, on_rate=15)]),
        [5, 20, 400],
    ),
    "tubulin removed": (Scenario(PAPER, changes=[Change(200, on_rate=0)]), [205, 215, 400]),
    "tubulin added": (
        Scenario(PAPER.replace(on_rate=0), changes=[Change(50, on_rate=50)]),
        [20, 250],
    ),
    "absorbing origin": (Scenario(PLAIN.replace(nucleation_rate=0), Wall(3)), [60, 400]),
    "pauses and ages at a wall": (Scenario(PAUSING, Wall(3, 0.05)), [115, 200, 1000]),
    "pauses and ages, steady": (Scenario(PAUSING, Elastic(1, 3), Stationary()), [0, 500]),
    "fewer steps": (Scenario(PAUSING, changes=[Change(300, catastrophe_steps=1)]), [600]),
}


@pytest.mark.parametrize(
    ("scenario", "times"), AGAINST_THE_SIMULATOR.values(), ids=AGAINST_THE_SIMULATOR
)
def test_the_solver_agrees_with_the_simulator(scenario, times):
    size, result = 400_000, solve(scenario, times=times)
    sampled = mastereq.simulate(
        scenario, size, seed=3, times=times, edges=result.edge, keep_samples=False
    )
    checks.check_probability(result)
    for name in ("cdf", "growing", "q_plus", "q_minus", "nucleating", "front_probability"):
        assert abs(result[name] - sampled[name]).max() < 2 / size**0.5, name
    for name in ("p_minus", "p_paused"):
        gaps = ((result[name] - sampled[name]) * np.diff(result.edge)).cumsum("x")
        assert abs(gaps).max() < 2 / size**0.5, name


def test_a_start_from_a_result_keeps_its_echo_and_can_change_the_load():
    near = Scenario(PAPER, Wall(4))
    first = solve(near, times=[100, 200], bins=3)
    whole, rest = solve(near, times=[260]), solve(near.replace(initial=first), times=[60])
    assert rest.cdf.values == pytest.approx(whole.cdf.values, abs=2e-4)
    freed = solve(Scenario(PAPER, initial=first.sel(time=100)), times=[100])
    assert float(freed.front_length[0]) == pytest.approx(200 * 0.0264)
    with pytest.raises(mastereq.InputError, match="beyond the wall"):
        solve(Scenario(PAPER, Wall(1), first), times=[1])


def test_default_times_reach_the_steady_state():
    for load in (Wall(10), ConstantForce(7), Elastic(0.1, 10), Elastic(10, 10)):
        scenario = Scenario(PAPER, load)
        means = solve(scenario, bins=10).mean_length.values / float(
            stationary(scenario).mean_length
        )
        assert means[-1] == pytest.approx(1, abs=0.02)
        assert means[1] < 0.8
