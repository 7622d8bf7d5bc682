"""The comments by which a fitted scenario file says that one of its values is arbitrary."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress

from mastereq.errors import DataWarning, InputError
from mastereq.model.scenario import Scenario

# The first release wrote no value. A mark with one lapses once the key is set to another.
_MARK = re.compile(r"(?m)^# The data do not determine (\w+)(?: = ([\d.e+-]+))?: (.{0,80}?)\.?$")


def marked(text: str, doubtful: Mapping[str, tuple[float, float | None]]) -> str:
    """A scenario's text with a mark for each key, from its value and its upper limit, if any."""
    marks = []
    for key, (value, limit) in doubtful.items():
        why = (
            "it is one value of many" if limit is None else f"it lies between 0 and {limit:.3g} /s"
        )
        marks.append(f"# The data do not determine {key} = {value:.9g}: {why}.\n")
    return "".join(marks) + text


def warn_of_marks(text: str, scenario: Scenario) -> Scenario:
    """Warn of each marked key that still has the value that the fit left it at."""
    for key, value, why in _MARK.findall(text):
        with suppress(InputError, TypeError, ValueError):  # the key is gone, or no number now
            if not value or math.isclose(float(value), scenario.value_of(key), rel_tol=1e-6):
                warnings.warn(
                    f"{key}: the fit that wrote this scenario did not determine it ({why}), so "
                    "whatever depends on it is no prediction; set it from another measurement, "
                    "and delete the comment that says so",
                    DataWarning,
                    stacklevel=4,
                )
    return scenario
