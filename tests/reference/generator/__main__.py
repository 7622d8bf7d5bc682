"""`python -m tests.reference.generator CASE.toml` writes CASE.json beside it."""

import argparse
import json
from pathlib import Path

import mastereq

from .answers import answer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", type=Path, help="a scenario file with output times")
parser.add_argument("--samples", type=float, default=1e6, help="where only sampling applies")
options = parser.parse_args()
target = options.case.with_suffix(".json")
if target.exists():
    parser.error(f"{target} is there already; remove it first")
target.write_text(json.dumps(answer(mastereq.load(options.case), int(options.samples))))
