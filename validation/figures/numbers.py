"""Each number that the paper states, beside the value that its own equations give."""

from itertools import product

from mastereq import theory
from mastereq.model.loads import Wall
from mastereq.tasks.solving import stationary
from mastereq.validation.figures.common import F0, MICROTUBULE, ON_RATES, SOFT, STIFF, scenario
from mastereq.validation.figures.dynamics import relaxation
from mastereq.validation.figures.elastic import pushing


def _span(values: list[float]) -> str:
    return f"{min(values):.3g} to {max(values):.3g}"


def _force(on: float, rescue: float) -> float:
    return float(stationary(pushing(SOFT, on, rescue))["mean_force"]) / F0


def stated_numbers() -> list[tuple[str, str, str]]:
    """Rows of the quantity, the paper's value and ours."""
    at_rest, bulk = float(MICROTUBULE.catastrophe_at(0.0)), theory.catastrophe_rate(scenario())
    stalls = [theory.stall_force(scenario(on_rate=on)) for on in (30, 100)]
    rates = list(product(ON_RATES, (0.03, 0.3)))
    boxes = {
        wall: [scenario(Wall(wall), on_rate=on, rescue_rate=r) for on, r in rates]
        for wall in (1, 10)
    }
    filled = {
        wall: [theory.wall_mean_length(one) / wall for one in own] for wall, own in boxes.items()
    }
    effective = [theory.effective_catastrophe_rate(scenario(Wall(wall))) for wall in (1, 10)]
    slowest, fastest = (
        F0 / (MICROTUBULE.dimer_size * k * MICROTUBULE.off_rate) for k in (SOFT, STIFF)
    )
    strongest = theory.critical_force(scenario(on_rate=100, rescue_rate=0.2)) / F0
    return [
        ("F₀ (pN)", "7", f"{F0:.4g}"),
        ("f_stall, ω_on from 30 to 100/s", "1.5 to 3", _span([force / F0 for force in stalls])),
        ("F_stall, the same (pN)", "10 to 20", _span(stalls)),
        ("ω_c at v₊ = 0 (1/s)", "2.9", f"{at_rest:.4g}"),
        ("Dwell at the wall (s)", "0.29", f"{1 / at_rest:.3g}"),
        ("ω_c at ω_on = 50/s (1/s)", "0.0015", f"{bulk:.4g}"),
        ("ω_c,L / ω_c", "2300", f"{at_rest / bulk:.0f}"),
        ("ω_c,eff, L = 1 µm (1/s)", "0.03", f"{effective[0]:.4g}"),
        ("ω_c,eff, L = 10 µm (1/s)", "0.006", f"{effective[1]:.4g}"),
        (
            "Q₊, over Fig. 3",
            "0 to 0.03",
            _span([theory.wall_probability(one) for one in boxes[1] + boxes[10]]),
        ),
        ("⟨x⟩/L, L = 10 µm, at ω_on = 100/s", "0.7 to 0.9", _span(filled[10][-2:])),
        ("⟨x⟩/L, L = 1 µm, over Fig. 2", "0.5 to 0.6", _span(filled[1])),
        ("Largest f_c, at ω_on = 100/s and ω_r = 0.2/s", "1.4", f"{strongest:.3g}"),
        ("τ, k from 10 to 0.1 pN/µm (s)", "100 to 10000", f"{fastest:.0f} to {slowest:.0f}"),
        ("Largest steady ⟨f⟩, k = 0.1 pN/µm", "1.5", f"{_force(100, 0.2):.3g}"),
        (
            "Gain in ⟨f⟩, ω_r from 0.05 to 0.2/s",
            "1.5",
            f"{_force(100, 0.2) / _force(100, 0.05):.3g}",
        ),
        ("Gain in ⟨f⟩, ω_on from 25 to 100/s", "9", f"{_force(100, 0.1) / _force(25, 0.1):.2g}"),
        (
            "τ_d, by its formula (s)",
            "1762",
            f"{theory.relaxation_time(pushing(SOFT, 50, 0.05)):.0f}",
        ),
        ("τ_d, by a fit to the exact mean (s)", "1762", f"{relaxation()[2]:.0f}"),
    ]
