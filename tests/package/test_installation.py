"""What gets installed, and that it works away from the checkout."""

import os
import shutil
import subprocess
import sys

import cases
import pytest

import mastereq


@pytest.mark.slow
def test_a_wheel_adds_only_mastereq_and_works_where_nothing_can_be_written(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    shutil.copytree(cases.ROOT, source, symlinks=True, ignore=ignored)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--target", site, source], check=True, capture_output=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "mastereq"}
    assert {path.relative_to(site / "mastereq") for path in site.glob("mastereq/solvers/*.py")} == {
        path.relative_to(source) for path in source.glob("solvers/*.py")
    }

    # Permissions do not stop root, but a file in the place of each cache folder stops anyone.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    places = {"PYTHONPATH": site, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": tmp_path}
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        k: str(v) for k, v in places.items()
    }
    line = [
        sys.executable,
        "-m",
        "mastereq",
        "solve",
        site / "mastereq/examples/free.toml",
        "-o",
        "r.nc",
    ]
    first, second = (
        subprocess.run(
            line, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert second.stderr == ""
    assert mastereq.open_result(tmp_path / "r.nc").method == "characteristics"


def test_every_public_name_exists():
    for module in (mastereq, mastereq.theory, mastereq.solvers, mastereq.validation):
        assert all(getattr(module, name) for name in module.__all__)
    with pytest.raises(AttributeError):
        _ = mastereq.no_such_name


def test_other_numba_code_is_not_disturbed():
    import numba

    mastereq.solve(cases.scenario("free_unbounded"))

    @numba.experimental.jitclass([("value", numba.float64)])
    class Box:
        def __init__(self):
            self.value = 2.0

    assert Box().value == 2
