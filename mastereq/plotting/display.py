"""Showing a figure: once in a notebook, and in a window from a script."""

import io
import sys
import threading
import warnings
from typing import Any

from matplotlib.figure import Figure


class Plot(Figure):
    """A figure that needs no pyplot to be drawn or saved, and joins pyplot to be shown."""

    def show(self, warn: bool = True) -> None:
        """Show it as `pyplot.show` does: in a script, in a window until that is closed."""
        from matplotlib import pyplot

        self.join_pyplot()
        pyplot.show()

    def join_pyplot(self) -> None:
        """Become pyplot's current figure."""
        from matplotlib import pyplot

        if self._in_pyplot():
            pyplot.figure(self)
            return

        def this(*_arguments: Any, **_options: Any) -> Figure:
            return self

        # A program that draws many results did not ask for pyplot, nor for its warning.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More than .* figures", RuntimeWarning)
            pyplot.figure(FigureClass=this)  # type: ignore[arg-type]

    def _in_pyplot(self) -> bool:
        pyplot, manager = sys.modules.get("matplotlib.pyplot"), self.canvas.manager
        return bool(pyplot and manager and pyplot.fignum_exists(manager.num))

    def _ipython_display_(self) -> None:
        """As a cell's value. pyplot would show it again when the cell ends, so it leaves pyplot."""
        from IPython.display import display

        if self._in_pyplot():
            from matplotlib import pyplot

            if "inline" not in pyplot.get_backend():
                return  # it has a window or a widget already
            pyplot.close(self)
        image = io.BytesIO()
        self.savefig(image, format="png")
        display({"image/png": image.getvalue(), "text/plain": repr(self)}, raw=True)


def offer(figure: Figure) -> None:
    """Hand a new figure to pyplot, in a notebook or a program that uses pyplot."""
    wanted = "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules
    if (
        wanted
        and isinstance(figure, Plot)
        and threading.current_thread() is threading.main_thread()
    ):
        figure.join_pyplot()
