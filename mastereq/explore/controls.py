"""A slider and a box for one number."""

import math
from collections.abc import Callable

from bokeh.layouts import row
from bokeh.models import Slider, TextInput

from mastereq import units
from mastereq.model.spec import Measure

_DECADES = 1.5  # to each side of the value, on a logarithmic slider
_STEPS = 120
_MOST_WHOLE = 10
_USUAL = {units.RATE: 0.2, units.SPEED: 0.2, units.LENGTH: 10.0, units.FORCE: 20.0}
"""Where a slider ends whose key is 0 or has no number."""
_USUAL_FOR_KEY = {"on_rate": 150.0, "off_rate": 20.0, "release_length": 1.0}


class Control:
    """The box takes any text, such as "3 /min". The slider spans the values around the box's."""

    def __init__(self, key: str, measure: Measure, edit: Callable[[str, object], None]) -> None:
        self.key, self.measure, self.edit = key, measure, edit
        unit = measure.dimension.unit.replace("um", "µm").replace("uM", "µM")
        title = key if unit == "1" else f"{key} ({unit})"
        self.box = TextInput(title=title, width=165, css_classes=[f"box-{key}"])
        self.slider = Slider(
            start=0, end=1, value=0, show_value=False, tooltips=False, width=165, align="end"
        )
        self.slider.update(css_classes=[f"slider-{key}"], margin=(5, 10, 12, 10))
        self.layout = row(self.box, self.slider)
        self.logarithmic, self.showing = False, False
        self.shown: object = self  # which equals no value
        self.box.on_change("value", self._typed)
        self.slider.on_change("value", self._slid)

    def _typed(self, attr: str, old: str, new: str) -> None:
        if not self.showing:
            self.shown = self
            self.edit(self.key, _number_or_text(new))

    def _slid(self, attr: str, old: float, new: float) -> None:
        if not self.showing:
            self.shown = float(f"{10**new if self.logarithmic else new:.3g}")
            self._set(self.box, value=f"{self.shown:g}")
            self.edit(self.key, self.shown)

    def _set(self, widget: TextInput | Slider, **properties: object) -> None:
        self.showing = True
        try:
            widget.update(**properties)
        finally:
            self.showing = False

    def show(self, value: object) -> None:
        """The key's value in the scenario: a number, a law's name, None, or one that varies."""
        if value == self.shown:
            return  # so a slider keeps its range while it is dragged
        self.shown, number = value, float(value) if isinstance(value, int | float) else 0.0
        text = f"{number:.10g}" if isinstance(value, int | float) else ""
        hint = "not set" if value is None else "varies, as in the file"
        self._set(self.box, value=value if isinstance(value, str) else text, placeholder=hint)
        measure = self.measure
        self.logarithmic = number > 0 and not measure.whole and measure.high > 1
        if self.logarithmic:
            number = math.log10(number)
            start, end = number - _DECADES, number + _DECADES
        else:
            usual = _MOST_WHOLE if measure.whole else _USUAL.get(measure.dimension, 1.0)
            usual = _USUAL_FOR_KEY.get(self.key, usual)
            end = min(max(usual, 2 * abs(number)), measure.high)
            start = max(-end if number < 0 else 0.0, measure.low)
        step = 1 if measure.whole else (end - start) / _STEPS
        self._set(self.slider, start=start, end=end, step=step, value=number)


def _number_or_text(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return text.strip() or None
