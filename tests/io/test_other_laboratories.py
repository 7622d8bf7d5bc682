"""Files that other programs and laboratories wrote. They are not part of this project.

Cytosim is by F. Nédélec and contributors; the times to catastrophe are from Gardner et al., Cell
147, 1092 (2011), and from S. Gonzalez; the Fiji table is from smMicrotubule, the other from MTrack.
The traces are from mwakok/Microtubule-Dynamic-Instability, the events from the Brouhard laboratory,
and the TrackMate table from MLozanoPrieto/trackmate-eb3-tirfm-analysis.
"""

import json
import os
from pathlib import Path

import cases
import pytest

DATA = Path(os.environ.get("MASTEREQ_DATA", cases.ROOT.parent / "shared" / "data"))
SCENARIO = DATA / "cytosim.toml"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="MASTEREQ_DATA names no folder of data")


def test_cytosim_passes_once_its_offset_is_taken_off(run):
    done = run("compare", SCENARIO, DATA / "cytosim_fibers.txt", "--offset", "0.01 um", "--json")
    result = json.loads(done.out)
    assert (done.status, result["consistent"], result["samples"]) == (0, True, [2000] * 4)
    assert result["p_value"][1] == pytest.approx(0.02, abs=0.005)
    done = run("compare", SCENARIO, DATA / "cytosim_fibers.txt")
    assert done.status == 1
    assert '--offset "0.01 um"' in done.out


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cytosim_fibers_no_times.txt", "but no times; pass --frame-interval"),
        ("cytosim_summary_only.txt", "no single lengths; write one row per fiber"),
        ("mtrack_length_distribution.txt", "holds counts"),
    ],
)
def test_files_without_timed_single_lengths_get_a_message(run, name, message):
    done = run("compare", SCENARIO, DATA / name)
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("fiji_skeleton_lengths.csv", ["--unit", "um"], 1232),
        ("gonzalez_kymograph_events.xlsx", [], 10),
    ],
)
def test_tables_of_lengths(run, name, options, count):
    done = run("compare", SCENARIO, DATA / name, "--time", "stationary", "--json", *options)
    assert json.loads(done.out)["samples"] == [count]


def fit_times(run, name, *options):
    free = ("--free", "catastrophe", "--free", "catastrophe_steps")
    return json.loads(
        run("fit", SCENARIO, DATA / name, "--catastrophe-times", "--json", *free, *options).out
    )


@pytest.mark.parametrize(
    ("column", "count", "mean", "steps"),
    [
        ("12 uM", 692, 380.55, 3),
        ("7 uM", 608, 323.68, 2),
        ("9 uM", 255, 305.25, 3),
        ("10 uM", 224, 355.58, 3),
        ("14 uM", 141, 468.51, 3),
    ],
)
def test_gardners_times(run, column, count, mean, steps):
    result = fit_times(run, "gardner_mt_catastrophe_only_tubulin.csv", "--column", column)
    assert result["samples"] == count
    assert 1 / result["parameters"]["catastrophe"]["value"] == pytest.approx(mean, abs=0.01)
    assert repr(result["parameters"]["catastrophe_steps"]["value"]) == repr(steps)


@pytest.mark.parametrize(
    ("name", "count"),
    [("gardner_time_to_catastrophe_dic_tidy.csv", 306), ("gonzalez_kymograph_events.xlsx", 10)],
)
def test_the_other_files_of_times(run, name, count):
    assert fit_times(run, name)["samples"] == count


def test_the_rates_are_recovered_from_cytosims_lengths(run, tmp_path):
    guess = tmp_path / "guess.toml"
    guess.write_text(SCENARIO.read_text().replace("0.02 ", "0.05 ").replace("0.03 ", "0.01 "))
    done = run(
        "fit",
        guess,
        DATA / "cytosim_fibers.txt",
        "--offset",
        "0.01 um",
        "--json",
        "--free",
        "catastrophe,rescue_rate",
    )
    found = json.loads(done.out)["parameters"]
    for key, truth in (("catastrophe", 0.02), ("rescue_rate", 0.03)):
        assert 0.8 * truth < found[key]["low"] < truth < found[key]["high"] < 1.2 * truth


def fitted(run, name, *options):
    return json.loads(run("fit", SCENARIO, DATA / name, "--json", *options).out)


def test_koks_traces_give_the_counts_by_sign(run):
    flags = ["--tracks", "--vertices", "--column", "1", "--time-column", "2"]
    found = fitted(run, "kok_traces", *flags, "--unit", "0.16 um", "--frame-interval", "1 s")
    values = [one["value"] for one in found["parameters"].values()]
    assert values[:4] == pytest.approx([0.0420, 0.599, 108 / 11_545, 14 / 840], rel=0.01)


def test_brouhards_events_and_lifetimes(run):
    found = fitted(run, "brouhard_events.csv", "--events")["parameters"]
    values = [one["value"] for one in found.values()]
    assert values == pytest.approx([0.650 / 60, 20.6 / 60, 0.00288, 0], rel=0.01)
    flags = ["--catastrophe-times", "--unit", "min", "--each", "catastrophe"]
    groups = fitted(run, "brouhard_lifetimes.csv", *flags)["groups"]
    rates = {name: group["catastrophe"]["value"] for name, group in groups.items()}
    right = {"10": 0.00810, "15": 0.00280, "7.5": 0.00378, "12.5": 0.00370, "20": 0.00173}
    assert rates == pytest.approx(right, abs=5e-6)


def test_gardners_five_concentrations_in_one_call(run):
    flags = ["--catastrophe-times", "--each", "catastrophe", "--each", "catastrophe_steps"]
    groups = fitted(run, "gardner_mt_catastrophe_only_tubulin.csv", *flags)["groups"].values()
    means = [1 / group["catastrophe"]["value"] for group in groups]
    assert means == pytest.approx([380.55, 323.68, 305.25, 355.58, 468.51], abs=0.01)
    assert [group["catastrophe_steps"]["value"] for group in groups] == [3, 2, 3, 3, 3]


def test_trackmates_durations(run):
    found = fitted(run, "trackmate_tracks.csv", "--catastrophe-times", "--free", "catastrophe")
    assert found["samples"] == 77
    assert found["parameters"]["catastrophe"]["value"] == pytest.approx(0.0381, abs=5e-5)
