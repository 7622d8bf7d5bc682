"""Checks on any solver or stochastic code, ours included.

The public parts are the modules `checks` and `strategies`, and the functions `simulate`, `compare`
and `assert_consistent`, which are also at the top of the package.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
