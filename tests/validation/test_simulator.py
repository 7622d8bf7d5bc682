"""What the simulator promises beyond agreeing with the solver."""

import subprocess
import sys
import tracemalloc

import cases
import numpy as np
import pytest
import xarray as xr

import mastereq
from mastereq import simulate

WALL = cases.scenario("wall_10um")


@pytest.mark.parametrize("name", ["wall_10um", "dilution"])
def test_the_seed_alone_fixes_the_sample(name):
    one, three, other = (
        simulate(cases.scenario(name), 20_000, seed=seed, threads=threads)
        for seed, threads in ((5, 1), (5, 3), (6, 1))
    )
    xr.testing.assert_identical(one, three)
    assert not np.array_equal(one.length, other.length)
    assert len(np.unique(one.length[-1])) > 19_900  # no block repeats another


def test_a_drawn_seed_is_recorded_and_replays(tmp_path):
    mastereq.save(simulate(WALL, 500), tmp_path / "s.nc")
    saved = mastereq.open_result(tmp_path / "s.nc")
    again = simulate(mastereq.scenario_of(saved), saved.samples, seed=saved.seed)
    assert np.array_equal(again.length, saved.length)
    assert simulate(WALL, 5).seed != saved.seed


def test_the_variables_are_the_samples_own():
    result = simulate(cases.scenario("wall_1um_release"), 30_000, seed=1)
    lengths, states = result.length.values, result.state.values
    assert result.mean_length.values == pytest.approx(lengths.mean(axis=1))
    assert result.std_length.values == pytest.approx(lengths.std(axis=1, ddof=1))
    assert result.q_minus.values == pytest.approx(((lengths == 1) & (states == -1)).mean(axis=1))
    assert result.cdf.values == pytest.approx(
        (lengths[..., None] <= result.edge.values).mean(axis=1)
    )


def test_histograms_alone_are_the_same_and_take_no_memory_per_sample():
    free = cases.scenario("pausing")
    kept, lean = (simulate(free, 20_000, seed=2, keep_samples=keep) for keep in (True, False))
    xr.testing.assert_identical(kept.drop_vars(["length", "state"]), lean)
    tracemalloc.start()
    simulate(WALL, 2_000_000, seed=2, times=[10], keep_samples=False, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000 * 2


def test_histories_are_the_first_samples_and_move_at_the_two_speeds():
    result = simulate(WALL, 50, seed=3, histories=4)
    assert result.history_length[:, -1].values == pytest.approx(result.length[-1, :4].values)
    for _, history in result[["event_time", "event_length", "event_state"]].groupby("history"):
        time, length, state = (values.values[0] for values in history.dropna("event").values())
        speeds = np.where(state == 1, 0.0264 * (length < 10), -0.3)
        assert len(time) > 10
        assert np.diff(length) == pytest.approx(speeds[:-1] * np.diff(time), abs=1e-9)


def test_the_fixed_step_scheme_is_biased_and_converges():
    box = mastereq.Scenario(WALL.microtubule, mastereq.Wall(0.2)).replace(times=[8.2, 12])
    verdicts = [
        mastereq.compare(
            box, simulate(box, 5000, seed=1, time_step=step), resolution=2 * 0.0264 * 0.002
        )
        for step in (0.1, 0.002)
    ]
    assert [bool(verdict.consistent) for verdict in verdicts] == [False, True]


def test_the_fixed_step_scheme_follows_a_load_and_more_states():
    scenario = cases.scenario("pausing").replace(
        load=mastereq.Elastic(2, 1), catastrophe_steps=2, times=[200]
    )
    assert mastereq.compare(
        scenario, simulate(scenario, 5000, seed=1, time_step=0.05), resolution=0.01
    ).consistent


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n:"),
        ({"n": 10**9}, "keep_samples"),
        ({"n": 10**10, "keep_samples": False, "times": [1e6]}, "events is past the limit"),
        ({"n": 5, "seed": -1}, "seed:"),
        ({"n": 5, "histories": 6}, "histories:"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(mastereq.InputError, match=message):
        simulate(WALL, **options)


def test_it_imports_nothing_from_the_solvers():
    code = (
        "import sys, mastereq;"
        f"mastereq.simulate(mastereq.load({str(cases.FOLDER / 'dilution.toml')!r}), 10);"
        "print([one for one in sys.modules if 'mastereq.solvers' in one or one == 'hypothesis'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
