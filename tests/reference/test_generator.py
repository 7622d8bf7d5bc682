"""The generator gives the stored answers again, as closely as a short run can."""

import cases
import numpy as np
import pytest
from reference.generator import answers, laplace, quadrature
from reference.generator.physics import Physics

STEADY = [name for name in cases.NAMES if name != "dilution" and "stationary" in cases.answer(name)]
SAMPLES = 4000


def physics(name):
    return Physics(cases.scenario(name).stages(as_written=True)[-1])


def transform_error(name, frame, **counts):
    made = laplace.frame(physics(name), frame["time"], np.array(frame["x"]), **counts)
    assert len(made["x"]) > 0.7 * len(frame["x"])
    for key in frame.keys() - {"x", "cdf"}:
        assert made[key] == pytest.approx(frame[key], rel=1e-3, abs=1e-4), key
    return np.abs(np.interp(made["x"], frame["x"], frame["cdf"]) - made["cdf"]).max()


@pytest.mark.parametrize("name", cases.POINT_STARTS)
def test_the_transform(name):
    assert transform_error(name, cases.answer(name)["frames"][1], count=600, terms=1000) < 5e-5


@pytest.mark.parametrize("name", ["varying/cortex", "varying/catch_bond"])
def test_the_transform_takes_rates_that_vary_with_length(name):
    assert transform_error(name, cases.answer(name)["frames"][-1], count=400, terms=1000) < 5e-4


@pytest.mark.parametrize("name", STEADY)
def test_the_quadrature(name):
    stored = cases.answer(name)["stationary"]
    assert quadrature.steady_state(physics(name)).answer == pytest.approx(
        stored, rel=2e-6, abs=1e-8
    )


@pytest.mark.parametrize(
    "name",
    [
        *cases.SAMPLED,
        "wall_1um_release",
        *(f"varying/{one}" for one in ("advancing_wall", "ramp", "stutter")),
    ],
)
def test_the_sampling(name):
    frames = cases.answer(name)["frames"][:2]
    scenario = cases.scenario(name).replace(times=[frame["time"] for frame in frames])
    for frame, lengths in zip(frames, answers.sampled(scenario, SAMPLES), strict=True):
        cdf = np.sort(lengths).searchsorted(frame["x"], "right") / SAMPLES
        assert np.abs(cdf - frame["cdf"]).max() < 2 / SAMPLES**0.5


@pytest.mark.slow
def test_the_sampling_from_a_steady_state_through_a_change():
    frame = next(one for one in cases.answer("dilution")["frames"] if one["time"] > 0)
    (lengths,) = answers.sampled(cases.scenario("dilution").replace(times=[frame["time"]]), SAMPLES)
    assert lengths.mean() == pytest.approx(
        frame["mean_length"], abs=4 * lengths.std() / SAMPLES**0.5
    )
