"""Maximum likelihood against closed-form estimates and known truths."""

import json

import numpy as np
import pytest

import mastereq
from mastereq import DataWarning, Microtubule, Scenario, fit

TRUTH = Scenario(
    Microtubule(growth_speed=0.06, shrink_speed=0.2, catastrophe=0.02, rescue_rate=0.03)
)
GUESS = TRUTH.replace(catastrophe=0.05, rescue_rate=0.01)
RATES = ["catastrophe", "rescue_rate"]


def lengths(scenario, size, time, seed=0):
    return mastereq.simulate(scenario, size, seed=seed, times=[time]).length.values[0]


def interval(result, key):
    return float(result[f"{key}_low"]), float(result[f"{key}_high"])


def covers(result, **truths):
    return all(
        interval(result, key)[0] <= truth <= interval(result, key)[1]
        for key, truth in truths.items()
    )


def test_censored_exponential_times_have_the_textbook_estimate():
    times = np.minimum(np.random.default_rng(0).exponential(300, 400), 400)
    seen = (times < 400).sum()
    result = fit(GUESS, times, "catastrophe", catastrophe_times=True, censored=times == 400)
    rate = seen / times.sum()
    assert float(result.catastrophe) == pytest.approx(rate, rel=1e-4)
    assert interval(result, "catastrophe") == pytest.approx(
        rate * np.exp(np.array([-1.96, 1.96]) / seen**0.5), rel=1e-3
    )
    assert result.goodness_of_fit > 0.01


def test_coarse_rounding_does_not_bias_the_rate():
    times = np.random.default_rng(1).exponential(100, 50_000)
    result = fit(
        GUESS, (times / 200).round() * 200, "catastrophe", catastrophe_times=True, resolution=200
    )
    assert covers(result, catastrophe=0.01)
    assert result.goodness_of_fit > 0.01
    assert not covers(result, catastrophe=1 / ((times / 200).round() * 200).mean())


def test_the_number_of_steps_is_found_and_one_step_fits_poorly():
    times = np.random.default_rng(2).gamma(4, 100, 1000)
    result = fit(GUESS, times, ["catastrophe", "catastrophe_steps"], catastrophe_times=True)
    assert (int(result.catastrophe_steps), *interval(result, "catastrophe_steps")) == (4, 4, 4)
    assert mastereq.scenario_of(result).microtubule.catastrophe_steps == 4
    with pytest.warns(DataWarning, match="fits poorly"):
        fit(GUESS, times, "catastrophe", catastrophe_times=True)


def test_steady_state_lengths_fix_only_the_length_scale():
    data = np.random.default_rng(3).exponential(60 / 11, 5000)
    with pytest.warns(DataWarning, match="cannot tell catastrophe and rescue_rate apart.*λ"):
        both = fit(GUESS, {"stationary": data}, RATES)
    assert np.isnan([both[key + part] for key in RATES for part in ("", "_low", "_high")]).all()
    one = fit(TRUTH.replace(rescue_rate=0.01), {"stationary": data}, "rescue_rate")
    error = 0.2 / data.mean() / 5000**0.5
    assert float(one.rescue_rate) == pytest.approx(0.2 * (1 / 3 - 1 / data.mean()), abs=0.3 * error)
    assert np.ptp(interval(one, "rescue_rate")) == pytest.approx(2 * 1.96 * error, rel=0.05)


def test_a_key_without_influence_gets_no_number_and_spoils_no_other():
    times = np.random.default_rng(4).exponential(50, 500)
    with pytest.warns(DataWarning, match="do not determine rescue_rate"):
        result = fit(GUESS, times, RATES, catastrophe_times=True)
    assert np.isnan(result.rescue_rate)
    assert float(result.catastrophe) == pytest.approx(1 / times.mean(), rel=1e-3)


def test_the_front_fixes_the_growth_speed_to_the_rounding():
    truth = TRUTH.replace(growth_speed=0.0612345)
    result = fit(
        GUESS.replace(growth_speed=0.04),
        {100: lengths(truth, 5000, 100).round(3)},
        [*RATES, "growth_speed"],
    )
    assert covers(result, catastrophe=0.02, rescue_rate=0.03, growth_speed=0.0612345)
    assert np.ptp(interval(result, "growth_speed")) < 2e-5


def test_a_stray_value_is_refused_without_a_measurement_error_and_harmless_with_one():
    clean = lengths(TRUTH, 4000, 100)
    with pytest.raises(mastereq.InputError, match=r"length 9 um at 100 s is impossible.*--error"):
        fit(GUESS, {100: np.append(clean, 9.0)}, RATES)
    noisy = np.append(np.random.default_rng(5).normal(clean, 0.1), 90.0)
    assert covers(
        fit(GUESS, {100: noisy}, RATES, error="100 nm"), catastrophe=0.02, rescue_rate=0.03
    )


def test_seeing_the_same_microtubules_again_adds_no_confidence():
    once = lengths(TRUTH, 2000, 100)
    again = mastereq.simulate(TRUTH, 2000, seed=0, times=[99.98, 99.99, 100])
    widths = [
        np.ptp(interval(fit(TRUTH, data, RATES), "rescue_rate")) for data in ({100: once}, again)
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


@pytest.mark.parametrize(
    ("truth", "guess", "time"),
    [
        (
            Scenario(Microtubule(50, 0.05), mastereq.Elastic(0.5, 5)),
            {"stiffness": 0.1},
            "stationary",
        ),
        (Scenario(Microtubule(50, 0.05), mastereq.ConstantForce(7)), {"force": 5.0}, 1000),
        (
            TRUTH.replace(load=mastereq.Wall(4), nucleation_rate=0.05),
            {"nucleation_rate": 0.2, "position": 3.0},
            300,
        ),
        (TRUTH.replace(pause=mastereq.Pause(0.01, 0, 0.03, 0)), {"from_growing": 0.003}, 100),
    ],
)
def test_other_keys_and_loads(truth, guess, time):
    data = lengths(truth, 4000, 20_000 if time == "stationary" else time, seed=1)
    result = fit(truth.replace(**guess), {time: data}, list(guess))
    parts = dict(truth.load) | dict(truth.microtubule) | dict(truth.microtubule.pause or {})
    for key in guess:
        low, high = interval(result, key)
        assert abs(float(result[key]) - parts[key]) < high - low < 0.4 * parts[key]


def test_the_command_writes_json_a_plot_and_the_fitted_scenario(run, tmp_path):
    guess, data, fitted = (tmp_path / name for name in ("guess.toml", "x.csv", "fitted.toml"))
    guess.write_text(mastereq.dumps(GUESS))
    np.savetxt(data, lengths(TRUTH, 3000, 100), "%.4f", header="length (um)")
    options = ["--time", "100 s", "--free", "catastrophe", "--free", "Rescue_Rate"]
    done = run("fit", guess, data, *options, "--json", "-o", fitted, "--plot", tmp_path / "fit.png")
    found = json.loads(done.out)["parameters"]
    assert found["rescue_rate"]["low"] < 0.03 < found["rescue_rate"]["high"]
    assert mastereq.load(fitted).microtubule.catastrophe == found["catastrophe"]["value"]
    assert (tmp_path / "fit.png").stat().st_size > 10_000
    assert "is also an input" in run("fit", guess, data, *options, "-o", guess).err
    assert (
        "start value above 0"
        in run("fit", guess, data, "--time", "100 s", "--free", "from_growing").err
    )


def test_a_small_samples_interval_holds_the_likelihood_ratios():
    times = np.array([130.0, 250.0, 370.0, 20.0])
    result = fit(GUESS, times, "catastrophe", catastrophe_times=True, resolution=1e-3)
    # For n times, the log likelihood falls by n·(u − 1 − ln u) at u times the best rate.
    low, high = np.array(interval(result, "catastrophe")) * times.mean()
    assert 3.841 < 2 * 4 * (low - 1 - np.log(low)) < 4
    assert 2 * 4 * (high - 1 - np.log(high)) > 3.841


@pytest.mark.filterwarnings("ignore:took the n-th row")
@pytest.mark.slow
def test_a_ridge_that_flattens_further_out_gets_no_number():
    # Fast shrinking with frequent rescues fits these as well as the curved top does.
    truth = TRUTH.replace(growth_speed=0.05, shrink_speed=0.25)
    data = {50: lengths(truth, 2000, 50, 13).round(4), 200: lengths(truth, 2000, 200, 14).round(4)}
    with pytest.warns(DataWarning, match="cannot tell"):
        result = fit(truth, data, [*RATES, "shrink_speed"])
    far = fit(truth.replace(shrink_speed=2, rescue_rate=0.24), data, RATES)
    assert 2 * (result.log_likelihood - far.log_likelihood) < 3.84
    assert np.isnan([result.shrink_speed, result.rescue_rate]).all()
    assert covers(result, catastrophe=0.02)
