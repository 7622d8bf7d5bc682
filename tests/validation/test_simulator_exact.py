"""The simulator against closed forms and sampled references, with no solver in between."""

import math
import signal
import threading
import time

import cases
import numpy as np
import pytest
from scipy import integrate, stats

from mastereq import (
    Change,
    ConstantForce,
    Elastic,
    ForceProfile,
    Formula,
    InputError,
    Microtubule,
    NoSteadyStateError,
    Pause,
    Point,
    Scenario,
    State,
    Stationary,
    Switch,
    Table,
    Wall,
    simulate,
)

PLAIN = Microtubule(growth_speed=0.05, shrink_speed=0.3, catastrophe=0.01, rescue_rate=0.02)
FOR_EVER = PLAIN.replace(catastrophe=0, rescue_rate=0)
VARYING = [f"varying/{path.stem}" for path in sorted(cases.FOLDER.glob("varying/*.toml"))]
N = 40_000
SURE = 2 / N**0.5  # a CDF is within this but once in a thousand


def distance(name, n):
    result = simulate(cases.scenario(name), n, seed=1, edges=cases.edges(name), keep_samples=False)
    return max(
        abs(result.cdf.sel(time=frame["time"], edge=frame["x"]) - frame["cdf"]).max()
        for frame in cases.answer(name)["frames"]
    )


def same(one, other, times):
    first = simulate(one, N, seed=1, times=times).length
    second = simulate(other, N, seed=1, times=times).length
    pairs = zip(first.values.round(5), second.values.round(5), strict=True)
    return min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > 1e-3


@pytest.mark.parametrize("name", VARYING)
def test_the_varying_references(name):
    assert distance(name, N) < SURE


@pytest.mark.slow
@pytest.mark.parametrize("name", VARYING)
def test_the_varying_references_closely(name):
    assert distance(name, 6_000_000) < 8e-4


@pytest.mark.parametrize("steps", [1, 4])
def test_ageing_goes_on_at_a_wall(steps):
    """A tip has Poisson(nω_c·100 s) steps on the way, and Poisson(nω_c,L·t) more at the wall."""
    own = PLAIN.replace(catastrophe_steps=steps, rescue_rate=0, nucleation_rate=0)
    waits = np.array([1.0, 10, 30])
    result = simulate(Scenario(own, Wall(5, catastrophe_rate=0.04)), N, seed=1, times=100 + waits)
    expected = stats.poisson.cdf(steps - 1, steps * (0.01 * 100 + 0.04 * waits))
    assert result.q_plus.values == pytest.approx(expected, abs=SURE)


def test_a_front_follows_its_ode_through_length_and_time():
    def speed(length, time):
        return 0.05 * (1.5 + np.sin(time / 20)) * np.exp(-length / 6) * (1 + (length > 3))

    times = [40.0, 130, 400]
    own = FOR_EVER.replace(growth_speed=speed, catastrophe=lambda *, length: 1e-3 * length)
    result = simulate(Scenario(own.replace(nucleation_rate=0)), N, seed=1, times=times)
    x, hazard = integrate.solve_ivp(
        lambda t, y: [speed(y[0], t), 1e-3 * y[0]],
        (0, 400),
        [0, 0],
        t_eval=times,
        rtol=1e-11,
        atol=1e-12,
    ).y
    assert result.front_length.values == pytest.approx(x, rel=1e-6)
    assert result.front_probability.values == pytest.approx(np.exp(-hazard), abs=SURE)


def test_a_tip_follows_a_wall_until_that_recedes_too_fast():
    """L = 1 + t²/4000 has the speed 0.05 µm/s at 100 s."""
    scenario = Scenario(FOR_EVER, Wall(lambda time: 1 + time**2 / 4000))
    result = simulate(scenario, 5, seed=1, times=[10, 60, 200])
    assert result.mean_length.values == pytest.approx([0.5, 1.9, 8.5], rel=1e-7)
    assert result.q_plus.values.tolist() == [0, 1, 0]


def test_a_wall_may_jump_in_a_function():
    scenario = Scenario(FOR_EVER, Wall(lambda time: np.where(abs(time - 100) < 30, 8.0, 2.0)))
    result = simulate(scenario, 2, times=[60, 120, 140])
    assert result.mean_length.values == pytest.approx([2, 4.5, 2], rel=1e-4)


def test_a_wall_that_advances_shortens_what_it_meets():
    paused = FOR_EVER.replace(pause=Pause(from_growing=1e6))
    closing = Wall(Table(time=[0, 10], value=[9, 1]), catastrophe_rate=0)
    result = simulate(Scenario(paused, closing, Point(5)), 5, seed=1, times=[4, 6, 20])
    assert result.mean_length.values == pytest.approx([5, 4.2, 1])
    assert result.state.values[:, 0].tolist() == [0, 1, 1]
    overtaken = Scenario(FOR_EVER, closing, Point(8, "shrinking"))
    result = simulate(overtaken, 5, seed=1, times=[1, 5, 12])
    assert result.mean_length.values == pytest.approx([7.7, 5, 0.4])
    assert result.q_minus.values.tolist() == [0, 1, 0]
    stepped = Scenario(FOR_EVER, Wall(9), Point(8, "shrinking"), Change(2, position=3))
    assert simulate(stepped, 5, times=[2, 4]).front_length.values == pytest.approx([7.4, 2.4])
    with pytest.raises(InputError, match="beyond the wall"):
        simulate(Scenario(FOR_EVER, Wall(3), simulate(stepped, 5, times=[1])), 5, times=[1])


def test_a_tip_is_caught_at_a_step_in_the_force_until_that_moves_on():
    barrier = ForceProfile(lambda length, time: 40.0 * (length >= 2) * (time < 70), breaks=[2])
    result = simulate(Scenario(FOR_EVER, barrier), 2, times=[20, 60, 90])
    assert result.mean_length.values == pytest.approx([1, 2, 3], rel=1e-6)


def test_a_moving_obstacle_is_a_resting_one_in_its_own_frame():
    """Without catastrophes a tip settles where it grows as fast as the obstacle recedes."""
    own = Microtubule(50, 0, catastrophe=0)
    bead = Elastic(10, Table(time=[0, 1000], value=[0, 10]))
    result = simulate(Scenario(own, bead), 2, times=[1000])
    force = 1.380649e-5 * 300 / 6e-4 * math.log(50 / (6 + 0.01 / 6e-4))
    assert float(result.mean_force[0]) == pytest.approx(force, rel=1e-6)


def test_nucleation_follows_its_rate_over_time():
    own = FOR_EVER.replace(nucleation_rate=lambda time: 1e-3 * time)
    result = simulate(Scenario(own, initial=Point(0, "shrinking")), N, seed=1, times=[20, 50])
    assert result.nucleating.values == pytest.approx(np.exp([-0.2, -1.25]), abs=SURE)


def test_splitting_a_state_changes_nothing_and_each_half_has_its_share():
    def with_states(*names):
        enter = [Switch("growing", name, 0.02 / len(names)) for name in names]
        leave = [
            Switch(name, "shrinking", Table(length=[0, 4], value=[0.01, 0.1])) for name in names
        ]
        slow = State(Table(time=[0, 300], value=[0.02, -0.01]))
        own = PLAIN.replace(states=dict.fromkeys(names, slow), switch=enter + leave)
        return Scenario(own, Wall(3))

    assert same(with_states("a"), with_states("a", "b"), [80, 400])
    result = simulate(with_states("a", "b"), N, seed=1, times=[80])
    shares = result.phase_share[0]
    assert result.phase.values.tolist() == ["growing", "shrinking", "a", "b"]
    assert float(shares.sum()) == pytest.approx(1)
    assert float(shares.sel(phase="b")) == float((result.state == 4).mean()) > 0.05
    assert result.phase_density.sum("phase").values == pytest.approx(result.density.values)


SLOPE = Microtubule(
    growth_speed=0.04, shrink_speed=0.15, catastrophe=lambda *, length: length / 1e3, rescue_rate=0
)
SLOWING = PLAIN.replace(growth_speed=lambda length: 0.05 * (1 - length / 10), rescue_rate=0)


@pytest.mark.parametrize(
    ("own", "mean"),
    [(SLOPE, 5.046265), (SLOPE.replace(rescue_rate=0.03), 9.263830), (SLOWING, 3.25)],
)
def test_the_steady_means(own, mean):
    from mastereq.model.timeline import Timeline
    from mastereq.validation.simulator.steady import steady_state

    steady = steady_state(Timeline.of(Scenario(own)).before)
    assert steady.masses.sum(axis=1) @ (steady.lows + steady.highs) / 2 == pytest.approx(
        mean, rel=3e-5
    )


STUTTER = PLAIN.replace(
    catastrophe_steps=3,
    nucleation_rate=0.05,
    pause=Pause(0.01, 0.02, 0.03, 0.01),
    states={"drift": State(Table(length=[0, 4], value=[0.1, -0.1]))},
    switch=[Switch("growing", "drift", 0.02), Switch("drift", "paused", 0.02)],
)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(STUTTER, Wall(3, 0.3)),
        Scenario(STUTTER, Wall(1.5)),
        Scenario(STUTTER, Elastic(10, 1)),
        Scenario(STUTTER, ConstantForce(4)),
    ],
)
def test_a_stationary_start_is_where_a_long_run_ends(scenario):
    start = simulate(scenario.replace(initial=Stationary()), N, seed=1, times=[0])
    late = simulate(scenario, N, seed=2, times=[2500], edges=start.edge)
    for name in ("cdf", "phase_share", "q_plus", "q_minus", "nucleating"):
        assert start[name].values == pytest.approx(late[name].values, abs=1.5 * SURE)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(FOR_EVER.replace(growth_speed=0)),
        Scenario(FOR_EVER.replace(growth_speed=0), Wall(3)),
        Scenario(PLAIN.replace(rescue_rate=0.1)),
        Scenario(PLAIN.replace(rescue_rate=Table(length=[0, 5], value=[0, 0.1]))),
        Scenario(PLAIN.replace(pause=Pause(from_growing=0.1))),
        Scenario(PLAIN.replace(states={"dead": State(0)}, switch=[Switch("growing", "dead", 1)])),
        Scenario(PLAIN.replace(nucleation_rate=0), Wall(3, catastrophe_rate=0)),
    ],
)
def test_a_start_with_no_single_steady_state_is_refused(scenario):
    with pytest.raises(NoSteadyStateError):
        simulate(scenario.replace(initial=Stationary()), 10, times=[1])


@pytest.mark.parametrize("in_time", ["", " * (2 + sin(time * k))"])
def test_a_bad_value_is_an_error_only_where_microtubules_go(in_time):
    own = PLAIN.replace(rescue_rate=Formula(f"k * (1 - length / far){in_time}"))
    scenario = Scenario(own, parameters={"k": "0.02 /s", "far": "100 um"})
    assert simulate(scenario, 1000, seed=1, times=[5000]).length.max() < 100
    with pytest.raises(InputError, match=r"rescue_rate: is negative .* at length 4 um"):
        simulate(scenario.replace(far=4), 1000, seed=1, times=[500])


def test_subunits_come_and_go_as_poisson_says():
    own = Microtubule(on_rate=50, off_rate=6, rescue_rate=0, catastrophe=0)
    result = simulate(Scenario(own, initial=Point(0.6)), 4000, seed=1, times=[2], subunit="0.6 nm")
    steps = result.length.values[0] / 6e-4 - 1000
    assert steps == pytest.approx(steps.round(), abs=1e-6)
    assert (steps.mean(), steps.var()) == (pytest.approx(88, abs=0.7), pytest.approx(112, rel=0.1))
    assert (result.method, result.subunit) == ("subunits", pytest.approx(6e-4))


@pytest.mark.parametrize("scheme", [{"subunit": 0.004}, {"time_step": 0.05}])
@pytest.mark.parametrize("load", [Wall(Table(time=[0, 100], value=[3, 1])), Elastic(5, 1)])
def test_a_fine_scheme_is_near_the_exact_one(scheme, load):
    scenario = Scenario(STUTTER, load).replace(times=[120])
    exact, near = simulate(scenario, N, seed=1), simulate(scenario, 3000, seed=2, **scheme)
    for name in ("mean_length", "std_length", "q_plus", "phase_share", "nucleating"):
        assert near[name].values == pytest.approx(exact[name].values, abs=0.04)


def test_ctrl_c_stops_a_long_history():
    scenario = Scenario(PLAIN, Wall(1)).replace(times=[1e7])
    simulate(scenario, 1, times=[1])
    threads, begun = threading.active_count(), time.monotonic()
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        simulate(scenario, 100_000, seed=1, edges=[1])
    timer.join()
    # One block alone takes minutes.
    assert time.monotonic() - begun < 10 and threading.active_count() <= threads
