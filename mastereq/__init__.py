"""Microtubule length distributions under dynamic instability, right to a stated tolerance.

>>> import mastereq
>>> microtubule = mastereq.Microtubule(on_rate=50, rescue_rate=0.05)
>>> result = mastereq.solve(mastereq.Scenario(microtubule, mastereq.Wall(10)), times=[200, 600])

The names in `__all__` are the public ones. Each is imported on first use, so that the command
line answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mastereq._version import __version__ as __version__

if TYPE_CHECKING:
    from mastereq.errors import AccuracyWarning as AccuracyWarning
    from mastereq.errors import DataWarning as DataWarning
    from mastereq.errors import InputError as InputError
    from mastereq.errors import NoSteadyStateError as NoSteadyStateError
    from mastereq.fitting import fit as fit
    from mastereq.io.files import open_result as open_result
    from mastereq.io.files import save as save
    from mastereq.io.results import scenario_of as scenario_of
    from mastereq.io.scenario_file import dumps as dumps
    from mastereq.io.scenario_file import load as load
    from mastereq.model.loads import ConstantForce as ConstantForce
    from mastereq.model.loads import Elastic as Elastic
    from mastereq.model.loads import ForceProfile as ForceProfile
    from mastereq.model.loads import Free as Free
    from mastereq.model.loads import Wall as Wall
    from mastereq.model.microtubule import Microtubule as Microtubule
    from mastereq.model.microtubule import Pause as Pause
    from mastereq.model.scenario import Change as Change
    from mastereq.model.scenario import Scenario as Scenario
    from mastereq.model.starts import Density as Density
    from mastereq.model.starts import Point as Point
    from mastereq.model.starts import Stationary as Stationary
    from mastereq.plotting import plot as plot
    from mastereq.sweeping import sweep as sweep
    from mastereq.tasks.passage import first_passage as first_passage
    from mastereq.tasks.solving import solve as solve
    from mastereq.tasks.solving import stationary as stationary
    from mastereq.validation.comparison import assert_consistent as assert_consistent
    from mastereq.validation.comparison import compare as compare
    from mastereq.validation.simulator.simulation import simulate as simulate

_EXPORTS = {
    "errors": ["AccuracyWarning", "DataWarning", "InputError", "NoSteadyStateError"],
    "io.files": ["open_result", "save"],
    "fitting": ["fit"],
    "model.loads": ["ConstantForce", "Elastic", "ForceProfile", "Free", "Wall"],
    "model.microtubule": ["Microtubule", "Pause"],
    "tasks.passage": ["first_passage"],
    "plotting": ["plot"],
    "io.results": ["scenario_of"],
    "model.scenario": ["Change", "Scenario"],
    "io.scenario_file": ["dumps", "load"],
    "tasks.solving": ["solve", "stationary"],
    "model.starts": ["Density", "Point", "Stationary"],
    "sweeping": ["sweep"],
    "validation.comparison": ["assert_consistent", "compare"],
    "validation.simulator.simulation": ["simulate"],
}
_SUBMODULES = ["solvers", "theory", "validation"]
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = [*sorted(_HOMES), *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"mastereq.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mastereq' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"mastereq.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
