"""The reference cases, for every test that needs them."""

import json
from pathlib import Path

import mastereq

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "tests" / "reference"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))
SAMPLED = ["pausing", "three_steps"]
POINT_STARTS = [name for name in NAMES if name not in (*SAMPLED, "dilution")]


def scenario(name):
    return mastereq.load(FOLDER / f"{name}.toml")


def answer(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def edges(name):
    """Every length at which some frame gives the CDF."""
    return sorted({x for frame in answer(name)["frames"] for x in frame.get("x", ())})
