"""The rate laws."""

import mpmath
import numpy as np
import pytest

from mastereq import InputError, Microtubule

MICROTUBULE = Microtubule(on_rate=50, rescue_rate=0.05)


def airy_rate(speed, r, v_h=4.2e-3, d=6e-4):
    """Flyvbjerg's rate from the first sign change of Ai′ + γ·Ai, in 40 digits."""
    with mpmath.workdps(40):
        diffusion = mpmath.mpf(d) * (speed + v_h) / 2
        gamma = (speed - v_h) / (2 * mpmath.cbrt(diffusion**2 * r))
        low, high = mpmath.airyaizero(1), gamma**2
        for _ in range(90):
            z = (low + high) / 2
            above = mpmath.airyai(z, derivative=1) + gamma * mpmath.airyai(z) > 0
            low, high = (z, high) if above else (low, z)
        return float((gamma**2 - z) * mpmath.cbrt(diffusion * r**2))


@pytest.mark.parametrize("r", [3.7, 1e-4, 500])
@pytest.mark.parametrize("speed", [0, 1e-3, 4.2e-3, 5e-3, 0.0149, 0.0264, 3.0])
def test_flyvbjergs_rate_is_the_airy_root(speed, r):
    rate = MICROTUBULE.replace(hydrolysis_rate=r).catastrophe_at(speed)
    assert rate == pytest.approx(airy_rate(speed, r), rel=1e-8)


def test_the_papers_own_rates():
    assert MICROTUBULE.force_scale == pytest.approx(6.9032, rel=1e-5)
    assert MICROTUBULE.catastrophe_at(MICROTUBULE.speed_under(0)) == pytest.approx(
        1.5299e-3, rel=1e-4
    )
    assert MICROTUBULE.catastrophe_at(0) == pytest.approx(3.558, rel=1e-4)


def test_jansons_rate_stays_at_its_stalled_value_past_stall():
    rates = MICROTUBULE.replace(catastrophe="Janson").catastrophe_at([0.03, 0, -0.001])
    assert rates == pytest.approx([1 / 434, 0.05, 0.05])


@pytest.mark.parametrize("theta", [0, 0.4, 1])
def test_the_force_velocity_law(theta):
    own = MICROTUBULE.replace(load_distribution=theta)
    speed = 6e-4 * (50 * np.exp(-theta) - 6 * np.exp(1 - theta))
    assert own.speed_under(own.force_scale) == pytest.approx(speed)
    assert own.replace(growth_speed=0.0264).speed_under(own.force_scale) == pytest.approx(speed)
    assert own.speed_under(own.force_scale * np.log(50 / 6)) == pytest.approx(0, abs=1e-15)


def test_a_users_law_may_be_written_for_single_numbers():
    own = MICROTUBULE.replace(catastrophe=lambda speed: 1.0 if speed < 0.01 else 0.1)
    assert own.catastrophe_at([0.0, 0.02]).tolist() == [1.0, 0.1]


@pytest.mark.parametrize("value", [-1.0, np.nan])
def test_a_users_law_must_give_a_rate(value):
    with pytest.raises(InputError, match="catastrophe"):
        MICROTUBULE.replace(catastrophe=lambda speed: value).catastrophe_at([0.01])
