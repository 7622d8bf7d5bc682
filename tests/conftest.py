import os

# Two test workers already fill the cores; threads inside BLAS would only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal
from types import SimpleNamespace

import pytest

from mastereq.cli import main

# A shell's background job ignores Ctrl-C, and the tests of it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def run(capsys):
    """Run the command line in this process: run("solve", path).status, .out and .err."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=printed.out, err=printed.err)

    return run
