"""Correct codes that take time steps or add subunits pass when they say so, and wrong ones fail."""

import json

import numpy as np
import pytest
from small_codes import FREE, LOADS, ORDERS, gillespie, stepped

import mastereq
from mastereq import compare
from mastereq.io.readers.lengths import Frame
from mastereq.validation.comparison.discreteness import Scheme
from mastereq.validation.comparison.goodness import passes, run_test


def passes_only_when_right(model, samples, **scheme):
    result = compare(model.scenario(), samples, **scheme)
    assert result, result
    for factor in (1.1, 1 / 1.1):
        wrong = model.with_catastrophes(factor).scenario()
        frames = [Frame(time, lengths) for time, lengths in samples.items()]
        assert not passes(run_test(wrong, frames, np.zeros_like, Scheme(**scheme)), 0.01)


@pytest.mark.parametrize(
    ("load", "order"),
    [
        pytest.param(load, order, marks=() if (load, n) == ("spring", 0) else pytest.mark.slow)
        for load in LOADS
        for n, order in enumerate(ORDERS)
    ],
)
def test_time_steps_in_any_order(load, order):
    samples = stepped(LOADS[load], 0.1, order=order, exponential=order == ORDERS[1])
    passes_only_when_right(LOADS[load], samples, time_step=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("load", LOADS)
def test_whole_subunits(load):
    samples = gillespie(LOADS[load], 0.0006, times=(40.0, 56.0))
    passes_only_when_right(LOADS[load], samples, subunit=0.0006)


def test_the_command_names_subunits_and_then_says_what_it_allowed(run, tmp_path):
    (scenario := tmp_path / "s.toml").write_text(mastereq.dumps(FREE.scenario()))
    lengths = gillespie(FREE, 0.008, size=3000, times=(40.0,))[40]
    np.savetxt(
        file := tmp_path / "x.csv", lengths, "40,%.4f", header="time (s),length (um)", comments=""
    )
    causes = json.loads(run("compare", scenario, file, "--json").out)["causes"]
    assert [(one["cause"], one["subunit"]) for one in causes] == [("subunit", 0.008)]
    done = run("compare", scenario, file, "--subunit", "8 nm")
    assert done.status == 0
    assert "allowed for subunits of 0.008 um" in done.out


def test_a_step_so_long_that_it_excuses_anything_gets_a_warning():
    with pytest.warns(mastereq.DataWarning, match="a pass says little"):
        compare(FREE.scenario(), stepped(FREE, 4.0, size=500, times=(40.0,)), time_step=4)


@pytest.mark.slow
def test_a_wrong_rate_is_named_in_a_discrete_code():
    wrong = FREE.with_catastrophes(1.15)
    for samples, scheme in (
        (gillespie(wrong, 0.008), {"subunit": 0.008}),
        (stepped(wrong, 0.1), {"time_step": 0.1}),
    ):
        (cause,) = compare(FREE.scenario(), samples, **scheme).causes
        assert cause["cause"] == "catastrophe"
        assert cause["low"] < 1.15 < cause["high"]


def test_one_time_at_which_a_step_excuses_much_is_enough_for_the_warning():
    scenario = FREE.scenario()
    samples = mastereq.simulate(scenario, 500, seed=1, times=[10, 2000], time_step=1)
    with pytest.warns(mastereq.DataWarning, match="at 10 s, so a pass says little"):
        assert compare(scenario, samples, time_step=1).allowed_gap.min() < 0.04
