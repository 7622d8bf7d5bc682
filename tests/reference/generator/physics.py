"""A scenario's speeds and rates, written again from docs/model.md."""

import ast
import operator
from functools import cache, reduce

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import airy, airye

from mastereq import Formula, Table

BOLTZMANN = 1.380649e-5  # pN·µm/K
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
NAMES = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "pi")
}
NAMES |= {"min": lambda *x: reduce(np.minimum, x), "max": lambda *x: reduce(np.maximum, x)}
PAUSE = {
    "from_growing": ("growing", "paused"),
    "from_shrinking": ("shrinking", "paused"),
    "to_growing": ("paused", "growing"),
    "to_shrinking": ("paused", "shrinking"),
}


def arithmetic(node, names):
    match node:
        case ast.Constant():
            return float(node.value)
        case ast.Name():
            return names[node.id]
        case ast.UnaryOp():
            return OPERATORS[type(node.op)](arithmetic(node.operand, names))
        case ast.BinOp():
            return OPERATORS[type(node.op)](
                arithmetic(node.left, names), arithmetic(node.right, names)
            )
    return names[node.func.id](*(arithmetic(one, names) for one in node.args))


@cache
def flyvbjerg(r, hydrolysis_speed, dimer):
    """ω_c(v₊), as a spline through roots of Ai′(z) + γ·Ai(z) with z = γ² − α."""

    def rate(speed):
        diffusion = dimer * (speed + hydrolysis_speed) / 2
        gamma = (speed - hydrolysis_speed) / (2 * np.cbrt(diffusion**2 * r))

        def condition(z):
            ai, slope = (airye if z > 0 else airy)(z)[:2]
            return slope + gamma * ai

        z = brentq(condition, -2.338107410459767, max(gamma, 0) ** 2, xtol=1e-14)
        return (gamma**2 - z) * np.cbrt(diffusion * r**2)

    places = np.linspace(0, np.log1p(2 / hydrolysis_speed), 4000)  # up to 2 µm/s
    spline = CubicSpline(places, [np.log(rate(v)) for v in hydrolysis_speed * np.expm1(places)])
    return lambda speed: np.exp(spline(np.log1p(speed / hydrolysis_speed)))


class Physics:
    """One stage of a scenario. Every method takes arrays of lengths x and times t."""

    def __init__(self, stage):
        self.own, self.load, self.parameters = stage.microtubule, stage.load, dict(stage.parameters)
        self.names = ["growing", "shrinking", "paused", *self.own.states]
        self.switches = [("shrinking", "growing", self.own.rescue_rate)]
        if self.own.pause:
            self.switches += [(*pair, getattr(self.own.pause, key)) for key, pair in PAUSE.items()]
        self.switches += [(one.source, one.target, one.rate) for one in self.own.switch]

    def value(self, given, x, t, **more):
        zero = np.zeros(np.broadcast(x, t).shape)
        if not isinstance(given, Table | Formula):
            return given + zero
        names = {"length": x, "time": t, **more}
        if "force" in given.variables:
            names["force"] = self.force(x, t)
        if isinstance(given, Table):
            return np.interp(names[given.over], given.points, given.value) + zero
        tree = ast.parse(given.formula.strip().lower(), mode="eval").body
        return arithmetic(tree, NAMES | self.parameters | names) + zero

    def force(self, x, t):
        if self.load.kind == "elastic":
            pushed = np.maximum(x - self.value(self.load.position, x, t), 0)
            return self.value(self.load.stiffness, x, t) * pushed
        return self.value(getattr(self.load, "force", 0.0), x, t)

    def wall(self, t):
        return self.value(self.load.position if self.load.kind == "wall" else np.inf, 0.0, t)

    def growth(self, x, t):
        own = self.own
        off = self.value(own.off_rate, x, t)
        if own.on_rate is None:
            on = self.value(own.growth_speed, x, t) / own.dimer_size + off
        else:
            on = self.value(own.on_rate, x, t)
        f, theta = (
            self.force(x, t) * own.dimer_size / (BOLTZMANN * own.temperature),
            own.load_distribution,
        )
        return own.dimer_size * (on * np.exp(-theta * f) - off * np.exp((1 - theta) * f))

    def speed(self, name, x, t):
        if name == "growing":
            return self.growth(x, t)
        if name == "shrinking":
            return -self.value(self.own.shrink_speed, x, t)
        return self.value(0.0 if name == "paused" else self.own.states[name].speed, x, t)

    def catastrophe(self, x, t, speed=None):
        own, speed = self.own, np.maximum(self.growth(x, t) if speed is None else speed, 0)
        if own.catastrophe == "janson":
            return 1 / (own.janson_slope * speed + own.janson_offset)
        if own.catastrophe == "flyvbjerg":
            return flyvbjerg(own.hydrolysis_rate, own.hydrolysis_speed, own.dimer_size)(speed)
        return self.value(own.catastrophe, x, t, speed=speed)

    def rescue(self, x, t):
        return self.value(self.own.rescue_rate, x, t)

    def wall_speed(self, t):
        return (self.wall(t + 1e-6) - self.wall(t)) / 1e-6

    def wall_catastrophe(self, t):
        if self.load.catastrophe_rate is None:
            return self.catastrophe(self.wall(t), t, self.wall_speed(t))
        return self.value(self.load.catastrophe_rate, self.wall(t), t)

    def release(self, t):
        delta = self.load.release_length
        return -self.speed("shrinking", self.wall(t), t) / delta if delta else np.inf + 0 * t

    def nucleation(self, t):
        given = self.own.nucleation_rate
        return np.where(
            self.growth(0.0, t) > 0, self.value(np.inf if given is None else given, 0.0, t), 0
        )

    @property
    def given(self):
        """The tables and formulas."""
        values = [value for part in (self.own, self.load) for _, value in part]
        values += [rate for *_, rate in self.switches] + [
            one.speed for one in self.own.states.values()
        ]
        return [value for value in values if isinstance(value, Table | Formula)]

    @property
    def kinks(self):
        tables = [one.length for one in self.given if isinstance(one, Table) and one.length]
        onset = self.load.position if self.load.kind == "elastic" else 0.0
        return [x for points in tables for x in points] + [onset] * isinstance(onset, float)

    @property
    def two_states(self):
        return len(self.switches) == 1 and self.own.catastrophe_steps == 1

    @property
    def timeless(self):
        return not any("time" in one.variables for one in self.given)
