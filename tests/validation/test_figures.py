"""The paper's claims, checked on the data of its figures."""

import csv

import cases
import numpy as np
import pytest

import mastereq
from mastereq.validation.figures import write_figures

pytestmark = pytest.mark.xdist_group("figures")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    write_figures(folder)
    return folder


@pytest.fixture(scope="module")
def figure(folder):
    return {int(path.name[3:5]): mastereq.open_result(path) for path in folder.glob("*.nc")}


def at_points(line, points):
    """A line at the places of the simulated points."""
    own, theirs = (
        next(iter(set(a.dims) - set(b.dims))) for a, b in ((line, points), (points, line))
    )
    return line.interp({own: points[theirs]}, "cubic")


def test_there_are_twelve_each_with_its_data_and_units(folder, figure):
    assert sorted(figure) == list(range(2, 14))
    assert {path.stem for path in folder.glob("*.png")} == {
        path.stem for path in folder.glob("*.nc")
    }
    for data in figure.values():
        assert all({"units", "long_name"} <= set(one.attrs) for one in data.variables.values())


@pytest.mark.parametrize(
    ("number", "line", "points"),
    [
        (2, "by_on_rate", "wall"),
        (3, "by_rescue_rate", "wall"),
        (4, "critical_force", "critical_force"),
        (5, "exact", "peak"),
        (7, "exact", "force"),
        (8, "exact", "force"),
        (9, "by_on_rate_exact", "by_on_rate"),
        (10, "force_exact", "force"),
    ],
)
def test_the_simulated_points_lie_on_the_exact_lines(figure, number, line, points):
    data = figure[number]
    seen, errors = data[f"{points}_simulated"], data[f"{points}_error"]
    assert (abs(at_points(data[line], seen) - seen) <= 4.5 * errors + 1e-6).all()


def test_the_wall_holds_a_few_percent_and_lengths_rise_with_both_rates(figure):
    assert 0.01 < figure[3].by_on_rate.max() < 0.03
    assert (figure[2].by_on_rate.diff("on_rate_line") > 0).all()
    assert (figure[2].by_rescue_rate.diff("rescue_rate_line") > 0).all()
    assert abs(figure[2].by_on_rate.sel(position=1) - 0.55).max() < 0.06


def test_force_moves_the_phase_boundary_to_higher_rates(figure):
    assert (figure[4].boundary.sel(on_rate_line=slice(30, None)).diff("force") > 0).all()


@pytest.mark.parametrize("number", [7, 8])
def test_the_critical_most_probable_and_stall_forces_are_in_order(figure, number):
    data = figure[number]
    assert (data.mean_field <= data.most_probable).all()
    assert (data.most_probable < data.stall_force).all()
    pushed = data.where(data.most_probable > 0.2)
    assert not (pushed.exact > pushed.most_probable).any()


def test_the_mean_force_is_the_critical_one_for_a_soft_obstacle_only(figure):
    soft, stiff = (
        abs(figure[n].exact / figure[n].mean_field - 1).sel(rescue_rate=0.2) for n in (7, 8)
    )
    assert soft.max() < 0.03
    assert stiff.min() > 0.2
    assert (
        figure[4].critical_force.sel(rescue_rate=0.2, on_rate_line=100)
        == figure[7].mean_field[-1, -1]
    ).all()


def test_the_peak_force_rises_with_stiffness_and_the_mean_field_gets_better(figure):
    data = figure[5]
    assert (data.exact.diff("stiffness") > 0).all()
    assert (data.mean_field < data.stall_force).all()
    off = abs(data.mean_field / data.exact - 1).mean("on_rate_line")
    assert off.sel(stiffness=10) < off.sel(stiffness=0.1) / 3


def test_rescues_narrow_the_peak_and_stiffness_pushes_it_back(figure):
    data = figure[6]
    assert (data.soft.sel(on_rate=100).max("length_soft").diff("rescue_rate") > 0).all()
    assert (data.stiffer.idxmax("length_stiffer").diff("stiffness") < 0).all()


def test_the_three_dilution_times(figure):
    times = [float(figure[10][name]) for name in ("tau_paper", "tau_formula", "tau_fitted")]
    assert times == pytest.approx([1762, 2885, 1897], abs=1)


def test_jansons_law_has_more_catastrophes_at_small_forces_and_so_less_steady_force(figure):
    small = figure[11].sel(force=slice(0, 1))
    assert (small.janson > small.flyvbjerg).all()
    assert (figure[12].steady_janson <= figure[12].steady_flyvbjerg).all()


def test_forces_rise_as_theta_falls_and_near_the_stall_force(figure):
    data = figure[13]
    for force in (data.peak, data.steady.sel(on_rate=slice(50, None))):
        assert (force.diff("load_distribution") < 0).all()
        assert (force < data.stall_force).all()
        assert force.sel(on_rate=100, load_distribution=0) > 0.9 * data.stall_force.sel(on_rate=100)


def test_the_manual_has_todays_numbers(folder):
    page = (cases.ROOT / "docs" / "figures.md").read_text(encoding="utf-8")
    with open(folder / "numbers.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert [row for row in rows if f"| {' | '.join(row)} |" not in page] == []
    gains = [float(ours) for name, _, ours in rows if name.startswith("Gain")]
    assert np.allclose(gains, [1.36, 9.4])
