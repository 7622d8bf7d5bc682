"""Microtubule length distributions under dynamic instability, right to a stated tolerance.

>>> import mastereq
>>> microtubule = mastereq.Microtubule(on_rate=50, rescue_rate=0.05)
>>> result = mastereq.solve(mastereq.Scenario(microtubule, mastereq.Wall(10)), times=[200, 600])

The public names are those in `__all__`, which `__init__.pyi` lists. Each is imported on first use,
so that the command line answers at once.
"""

import os

import lazy_loader

from mastereq._version import __version__ as __version__

# In a clone without symbolic links, git leaves plain files in place of the links to `solvers`,
# `validation` and `examples`. The folders themselves are one level up.
if os.path.isfile(os.path.join(__path__[0], "solvers")):
    __path__.append(os.path.dirname(__path__[0]))

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
