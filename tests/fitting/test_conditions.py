"""Several conditions in one fit, detection limits, and answers that say what they are worth."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import mastereq
from mastereq import DataWarning, InputError, Microtubule, Scenario, fit
from mastereq.io.scenario_file import loads

START = Scenario(
    Microtubule(growth_speed=0.06, shrink_speed=0.2, catastrophe=0.02, rescue_rate=0.03)
)
TIMES = {"catastrophe_times": True}
RNG = np.random.default_rng(0)
PLAIN, DRUG = RNG.exponential(200, 300), RNG.exponential(100, 200)
TITRATION = """
[parameters]
tubulin = "1 uM"
k = "0.1 uM/s"
[microtubule]
growth_speed = "0.04 um/s"
rescue_rate = "0 /s"
catastrophe = { formula = "k / tubulin" }
"""


def long_table(header, **columns):
    rows = [(name.lstrip("_"), time) for name, times in columns.items() for time in times]
    return pd.DataFrame(rows, columns=[header, "lifetime (s)"])


@pytest.mark.parametrize(
    ("data", "group"),
    [
        (long_table("dish", plain=PLAIN, drug=DRUG), "dish"),
        (pd.DataFrame({"plain": pd.Series(PLAIN), "drug": pd.Series(DRUG)}), "columns"),
        ({"plain": PLAIN, "drug": DRUG}, None),
    ],
)
@pytest.mark.filterwarnings("ignore:the times name no unit")
def test_the_ratio_of_two_rates_has_the_textbook_interval(data, group):
    result = fit(START, data, group=group, each="catastrophe", **TIMES)
    ratio, reach = PLAIN.mean() / DRUG.mean(), 1.96 * math.sqrt(1 / 300 + 1 / 200)
    drug = result.sel(group="drug")
    found = [float(drug[f"catastrophe_ratio{end}"]) for end in ("_low", "", "_high")]
    assert found == pytest.approx(ratio * np.exp([-reach, 0, reach]), rel=1e-3)
    assert mastereq.scenario_of(drug).microtubule.catastrophe == pytest.approx(
        1 / DRUG.mean(), rel=1e-4
    )


def test_the_aic_of_two_rates_against_one_is_the_likelihood_ratio_less_two():
    data = {"plain": PLAIN, "drug": DRUG}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        one = fit(START, data, "catastrophe", group="dish", **TIMES)
    two = fit(START, data, each="catastrophe", **TIMES)
    pooled = np.append(PLAIN, DRUG).mean()
    gain = 300 * math.log(pooled / PLAIN.mean()) + 200 * math.log(pooled / DRUG.mean())
    assert float(one.aic - two.aic) == pytest.approx(2 * gain - 2, abs=1e-3)
    assert abs(two.correlation.values[0, 1]) < 1e-4


def test_a_group_column_sets_a_parameter_of_a_shared_formula():
    data = long_table("Tubulin (nM)", _20000=PLAIN, _10000=DRUG)
    result = fit(loads(TITRATION), data, "k", group="tubulin", **TIMES)
    assert float(result.k) == pytest.approx(500 / (PLAIN.sum() / 20 + DRUG.sum() / 10), rel=1e-4)
    assert mastereq.scenario_of(result.isel(group=1)).parameters["tubulin"] == 10
    with pytest.raises(InputError, match="tubulin: is set by the groups"):
        fit(loads(TITRATION), data, "tubulin", group="tubulin", **TIMES)


def test_two_keys_that_trade_off_are_correlated():
    truth = START.replace(catastrophe=0.02)
    lengths = mastereq.simulate(truth, 1000, seed=0, times=[300])
    result = fit(truth, lengths, ["catastrophe", "rescue_rate"])
    assert result.correlation.sel(estimate="catastrophe", other_estimate="rescue_rate") > 0.7


def test_times_beyond_a_detection_limit_are_exponential_from_there():
    seen = PLAIN[PLAIN > 80]
    result = fit(START, seen, ["catastrophe", "catastrophe_steps"], detection_limit="80 s", **TIMES)
    assert int(result.catastrophe_steps) == 1
    assert float(result.catastrophe) == pytest.approx(1 / (seen.mean() - 80), rel=1e-4)


@pytest.mark.filterwarnings("ignore:the fit takes all microtubules")
def test_lengths_beyond_a_detection_limit_are_too():
    lengths = np.random.default_rng(1).exponential(60 / 11, 4000)
    seen = lengths[lengths > 2]
    result = fit(START, {"stationary": seen}, "catastrophe", detection_limit=2)
    exact = 0.06 * (1 / (seen.mean() - 2) + 0.03 / 0.2)
    assert float(result.catastrophe) == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("times", [np.linspace(90, 110, 19), np.full(25, 100.0)])
def test_a_few_times_that_are_too_alike_get_their_rate_and_a_poor_fit(times):
    with pytest.warns(DataWarning, match="fits poorly"):
        result = fit(START, times, "catastrophe", **TIMES)
    assert float(result.catastrophe) == pytest.approx(0.01, rel=1e-4)
    assert result.goodness_of_fit < 1e-6


@pytest.mark.filterwarnings("ignore:the fit takes all microtubules")
def test_a_goodness_that_cannot_be_tested_is_not_called_perfect():
    result = fit(START, {"stationary": [1.2, 3.4, 5.1, 7.7, 9.3, 2.2, 4.8, 12.0]}, "catastrophe")
    assert np.isnan(result.goodness_of_fit)
    assert "not tested" in result.summary


def test_a_rate_with_no_events_gets_the_limit_of_three():
    with pytest.warns(DataWarning, match="catastrophe may be 0.*upper limit, 0.003 /s"):
        result = fit(START, [100, 400, 500], "catastrophe", censored=[1, 1, 1], **TIMES)
    assert (result.catastrophe, result.catastrophe_low) == (0, 0)
    assert float(result.catastrophe_high) == pytest.approx(-math.log(0.05) / 1000, rel=1e-3)
    with pytest.warns(DataWarning, match="catastrophe: .* between 0 and 0.003"):
        mastereq.scenario_of(result)


def test_an_estimate_at_the_edge_of_the_range_says_so():
    with pytest.warns(DataWarning) as said:
        result = fit(START.replace(catastrophe=1e-7), PLAIN, "catastrophe", **TIMES)
    assert "edge of the search range" in str(said[0].message)
    assert np.isnan(result.catastrophe)


def test_a_value_that_is_not_determined_is_flagged_wherever_the_file_is_used(run, tmp_path):
    start, data, fitted = (tmp_path / name for name in ("s.toml", "t.csv", "fitted.toml"))
    start.write_text(mastereq.dumps(START))
    np.savetxt(data, PLAIN, header="lifetime (s)")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        run(
            "fit",
            start,
            data,
            "--catastrophe-times",
            "--free",
            "catastrophe,shrink_speed",
            "-o",
            fitted,
        )
        assert "shrink_speed: the fit that wrote this" in run("stationary", fitted).err
    lines = fitted.read_text().splitlines()
    fitted.write_text(
        "\n".join('shrink_speed = "1 um/s"' if s.startswith("shrink_s") else s for s in lines)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mastereq.load(fitted).microtubule.shrink_speed == 1


@pytest.mark.slow
def test_a_snapshot_warns_when_a_spread_of_speeds_would_move_its_estimate():
    rng, truth = np.random.default_rng(2), START.replace(rescue_rate=0)
    plain = mastereq.simulate(truth, 1500, seed=1, times=[60]).length.values[0]
    # Without rescues, and with shrinkage that is quick, a length is in proportion to its speed.
    spread = rng.normal(plain * rng.normal(1, 0.2, 1500), 0.3)
    with pytest.warns(DataWarning) as said:
        fit(truth, {60: spread}, ["catastrophe", "growth_speed"], error=0.3)
    assert any("a spread of 20%" in str(one.message) for one in said)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(truth, {60: rng.normal(plain, 0.05)}, "catastrophe", error=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rest",
    [
        'growth_speed = { formula = "v * exp(-k * time)" }',
        'growth_speed = { formula = "v" }\n[load]\nkind = "wall"\n'
        'position = { time = ["0 s", "100 s"], value = ["2 um", "8 um"] }',
    ],
)
def test_parameters_of_varying_quantities_are_fitted_to_lengths(rest):
    truth = loads(
        '[parameters]\nv = "0.05 um/s"\nk = "0.005 /s"\n[microtubule]\nrescue_rate = "0.03 /s"\n'
        f'catastrophe = {{ formula = "k + k * k * length / v" }}\n{rest}'
    )
    lengths = mastereq.simulate(truth, 1500, seed=1, times=[100]).length.values[0].round(4)
    result = fit(truth.replace(v=0.06, k=0.007), {100: lengths}, ["v", "k"])
    for key, value in (("v", 0.05), ("k", 0.005)):
        assert 0.85 * value < result[f"{key}_low"] < value < result[f"{key}_high"] < 1.15 * value


def test_a_prediction_keeps_the_mark_of_a_value_that_is_not_determined(tmp_path):
    with pytest.warns(DataWarning, match="shrink_speed"):
        fitted = mastereq.scenario_of(fit(START, PLAIN, ["catastrophe", "shrink_speed"], **TIMES))
    boxed = pickle.loads(pickle.dumps(fitted.replace(load=mastereq.Wall(3))))
    mastereq.save(mastereq.solve(boxed, times=[10]), tmp_path / "r.nc")
    with pytest.warns(DataWarning, match="shrink_speed: the fit that wrote this"):
        mastereq.scenario_of(mastereq.open_result(tmp_path / "r.nc"))
    assert "determine" not in mastereq.dumps(fitted.replace(shrink_speed=1))


def test_a_fitted_key_that_nothing_reads_gets_a_warning():
    with pytest.warns(DataWarning) as said:
        fit(START, PLAIN, ["catastrophe", "temperature"], **TIMES)
    assert any("temperature: has no effect" in str(one.message) for one in said)
