"""Exit statuses, streams, and what a failed command leaves behind."""

import json
import os
import pty
import subprocess
import sys

import cases
import pytest

import mastereq

WALL = cases.FOLDER / "wall_nucleation.toml"


def test_solve_prints_a_table_and_writes_what_was_asked(run, tmp_path):
    done = run("solve", WALL, "-o", tmp_path / "r.nc", "--plot", tmp_path / "r.png")
    assert (done.status, done.out.splitlines()[1].split()[:2]) == (0, ["200", "1.55108"])
    assert mastereq.open_result(tmp_path / "r.nc").sizes["time"] == 3
    (tmp_path / "r.png").unlink()
    assert run("plot", tmp_path / "r.nc").status == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("always::mastereq.AccuracyWarning")
def test_a_warning_goes_to_standard_error(run):
    done = run("solve", WALL, "--cells", 20, "--tolerance", 1e-10)
    assert done.status == 0
    assert "warning: the tolerance 1e-10 was not met" in done.err
    assert "warning" not in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "missing.toml"], "missing.toml: cannot read"),
        (["solve", cases.FOLDER], "cannot read"),
        (["solve", WALL, "--time", "5"], "times: '5' has no unit"),
        (["solve", WALL, "--method", "fv"], "method:"),
        (["solve", WALL, "--bins", 10**9], "bins:"),
        (["solve", WALL, "--tolerance", "nan"], "tolerance:"),
        (["solve", WALL, "--plot", "no/such/folder/r.png"], "does not exist"),
        (["solve", WALL, "--plot", "r.doc"], "must end in .png"),
        (["stationary", cases.FOLDER / "free_unbounded.toml"], "critical force"),
        (["simulate", WALL, "-n", "1e15"], "n:"),
        (["compare", WALL, WALL], "wall_nucleation.toml"),
    ],
)
def test_bad_input_is_one_line_with_status_2_and_the_old_output_stays(
    run, tmp_path, words, message
):
    (old := tmp_path / "r.nc").write_text("old")
    done = run(*words, "-o", old)
    assert (done.status, done.out, old.read_text()) == (2, "", "old")
    assert message in done.err
    assert done.err.count("\n") == 1


def test_plot_refuses_what_is_no_result(run):
    assert "not a readable netCDF" in run("plot", WALL).err


def test_theory_as_json_is_flat_and_has_the_documented_keys(run):
    numbers = json.loads(run("theory", cases.FOLDER / "elastic_soft.toml", "--json").out)
    assert all(isinstance(value, float) for value in numbers.values())
    assert numbers["relaxation_time"] == pytest.approx(2884.9, rel=1e-4)
    assert {
        *("growth_speed", "catastrophe_rate", "length_scale", "drift", "diffusion", "stall_force"),
        *("critical_force", "most_probable_force", "peak_force", "peak_force_mean_field"),
    } < set(numbers)
    assert "effective_catastrophe_rate" in json.loads(run("theory", WALL, "--json").out)


def test_compare_exits_with_1_for_a_difference(run, tmp_path):
    run("simulate", WALL, "-n", 2000, "--seed", 1, "-o", tmp_path / "s.nc")
    assert run("compare", WALL, tmp_path / "s.nc").status == 0
    done = run("compare", cases.FOLDER / "wall_10um.toml", tmp_path / "s.nc", "--json")
    assert (done.status, json.loads(done.out)["consistent"]) == (1, False)


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"], ["example", "wall"]])
def test_help_and_examples_import_nothing_slow(words):
    line = [sys.executable, "-X", "importtime", "-m", "mastereq", *words]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert [
        name
        for name in ("numpy", "xarray", "numba", "pint", "matplotlib")
        if f" {name}\n" in imported
    ] == []


@pytest.mark.parametrize(("length", "needs_pint"), [("4 um", False), ("4e-9 kilometer", True)])
def test_only_an_uncommon_unit_builds_pints_registry(length, needs_pint):
    code = f"import mastereq; print(round(mastereq.Wall({length!r}).position, 9))"
    line = [sys.executable, "-X", "importtime", "-c", code]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert done.stdout == "4.0\n"
    assert (" pint.registry\n" in done.stderr) == needs_pint


def test_long_work_shows_a_bar_on_a_terminal():
    code = (
        "import time; from mastereq import progress\n"
        "with progress.progress_bar(): time.sleep(0.6); "
        "progress.report('sweeping', 1, 4); time.sleep(0.3)"
    )
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code], stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True
    )
    assert b"sweeping" in os.read(ours, 10_000)
