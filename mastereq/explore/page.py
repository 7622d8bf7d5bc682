"""One open page: its scenario, and what happens when the user changes it."""

import base64
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Checkbox, CustomJS, Div, Select

from mastereq import units
from mastereq.errors import InputError
from mastereq.explore.answers import Answer, Newest, Request
from mastereq.explore.charts import Charts
from mastereq.explore.controls import Control
from mastereq.io.files import save
from mastereq.io.scenario_file import dumps
from mastereq.model.loads import ConstantForce, Elastic, Free, Load, Wall
from mastereq.model.spec import Measure, measures

_LOADS = (Free(), ConstantForce(3.0), Wall(10.0), Elastic(1.0, 5.0))  # until the user sets them
_TIME = Measure(units.TIME, zero=False)
_BUSY_AFTER = 400  # ms; to say so at once would make the browser lay the page out twice
_DOWNLOAD = """
const [name, encoded] = cb_obj.tags
const bytes = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0))
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([bytes]))
link.download = name
link.click()
"""


def _text(name: str, **styles: str) -> Div:
    """A line that shows its text as it is: neither as HTML nor as mathematics."""
    styles = {"white-space": "pre-wrap", "font-size": "14px"} | styles
    options = {"render_as_text": True, "disable_math": True, "sizing_mode": "stretch_width"}
    return Div(text="", css_classes=[name], styles=styles, **options)


class Page:
    """The request is the page's whole state. Every edit makes a new one, or else a message."""

    def __init__(self, document: Document, request: Request, source: str) -> None:
        self.document, self.request, self.answer = document, request, Answer()
        self.newest, self.saves = Newest(self._deliver), 0
        self.refusal, self.waiting = "", True
        self.loads: dict[str, Load] = {load.kind: load for load in (*_LOADS, request.scenario.load)}
        self.controls: dict[str, Control] = {}
        self.charts = Charts(with_data=request.data is not None)
        self.status, self.verdict = _text("status"), _text("verdict", **{"font-weight": "bold"})
        self.message = _text("message", color="#c1121f", **{"min-height": "20px"})
        self.keys = column()

        self.time = Control("time", _TIME, self._set_time)
        steady = Checkbox(label="steady state", active=request.steady, css_classes=["steady"])
        steady.on_change("active", self._set_steady)
        self.load = Select(title="load", options=list(self.loads), css_classes=["load"])
        self.load.value = request.scenario.load.kind
        self.load.on_change("value", self._set_load)
        self.save_result = self._button("result", "result.nc", self._result_file)
        save_scenario = self._button("scenario", "scenario.toml", self._scenario_file)

        heading = _text("source", color="#666666")
        heading.text = source
        side = column(row(save_scenario, self.save_result), self.time.layout, steady, self.load)
        side.children.append(self.keys)
        side.update(width=390, sizing_mode="stretch_height", styles={"overflow-y": "auto"})
        main = [heading, self.status, self.message, self.charts.layout, self.verdict]
        document.add_root(
            row(side, column(main, sizing_mode="stretch_width"), sizing_mode="stretch_both")
        )
        self.save_result.disabled = True
        document.title = "mastereq"
        self._change(lambda: request)

    def _set_key(self, key: str, value: object) -> None:
        scenario = self.request.scenario
        self._change(lambda: replace(self.request, scenario=scenario.replace(**{key: value})))

    def _set_time(self, key: str, value: object) -> None:
        self._change(lambda: replace(self.request, time=_TIME.check(value or 0, key)))

    def _set_steady(self, attr: str, old: bool, new: bool) -> None:
        self._change(lambda: replace(self.request, steady=new))

    def _set_load(self, attr: str, old: str, new: str) -> None:
        if new != self.request.scenario.load.kind:
            self._set_key("load", self.loads[new])
            self.load.value = self.request.scenario.load.kind

    def _change(self, changed: Callable[[], Request]) -> None:
        try:
            self.request = changed()
        except InputError as error:
            self.message.text = self.refusal = f"Not applied. {error}"
            return
        self.refusal, self.waiting = "", True
        self.newest.ask(self.request)
        self._show_keys()
        self.document.add_timeout_callback(partial(self._say_busy, self.request), _BUSY_AFTER)

    def _say_busy(self, request: Request) -> None:
        if request is self.request and self.waiting:
            self.status.text, self.save_result.disabled = "computing…", True

    def _show_keys(self) -> None:
        """The user's parameters and the load's keys come first."""
        scenario = self.request.scenario
        self.loads[scenario.load.kind] = scenario.load
        keys = scenario.parameters.measures | measures(type(scenario.load))
        keys |= scenario.numeric_keys()
        if list(keys) != list(self.controls):
            self.controls = {
                key: self.controls.get(key) or Control(key, measure, self._set_key)
                for key, measure in keys.items()
            }
            self.keys.children = [control.layout for control in self.controls.values()]
        self.time.show(self.request.time)
        for key, control in self.controls.items():
            control.show(scenario.value_of(key))

    def _deliver(self, request: Request, answer: Answer) -> None:
        """From the background thread, which may not touch the page itself."""
        self.document.add_next_tick_callback(partial(self._show, request, answer))

    def _show(self, request: Request, answer: Answer) -> None:
        if request is not self.request:
            return
        self.document.hold("combine")  # so that the browser draws once
        self.answer, self.save_result.disabled = answer, answer.result is None
        self.waiting = False
        self.charts.show(answer)
        self.status.text, self.verdict.text = _summary(request, answer), answer.verdict
        self.message.text = "\n".join(filter(None, [self.refusal, *answer.messages]))
        self.document.unhold()

    def _button(self, what: str, name: str, content: Callable[[], bytes]) -> Button:
        """Saving is a download, so that the page writes over no file of the user's."""
        button = Button(label=f"Save the {what}")

        def send() -> None:
            self.saves += 1  # the same file twice must still be a change
            button.tags = [name, base64.b64encode(content()).decode(), self.saves]

        button.on_click(send)
        button.js_on_change("tags", CustomJS(code=_DOWNLOAD))
        return button

    def _scenario_file(self) -> bytes:
        return dumps(self.request.scenario).encode()

    def _result_file(self) -> bytes:
        assert self.answer.result is not None  # or the button is disabled
        with tempfile.TemporaryDirectory() as folder:
            save(self.answer.result, path := Path(folder, "result.nc"))
            return path.read_bytes()


def _summary(request: Request, answer: Answer) -> str:
    if answer.result is None:
        return "There is no distribution to show."
    mean, spread, force, error = (
        answer.result[name].item()
        for name in ("mean_length", "std_length", "mean_force", "error_estimate")
    )
    return (
        f"{'Steady state' if request.steady else f'At {request.time:g} s'}: mean length "
        f"{mean:.4g} µm, standard deviation {spread:.3g} µm, mean force {force:.3g} pN. "
        f"The CDF's estimated error is {error:.0e}."
    )
