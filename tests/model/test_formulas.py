"""Formulas: what they compute, and what they refuse."""

import math

import pytest

from mastereq import Formula, InputError, Microtubule, Scenario
from mastereq.model.timeline import Timeline

PARAMETERS = {
    "k": "6 /min",
    "x0": "2000 nm",
    "tau": "1 min",
    "Tubulin": "12 µM",
    "K_d": "0.004 mM",
    "n": 1.5,
    "lambda": "0.01 /(um*s)",
}


def dynamics(text, key="rescue_rate"):
    own = Microtubule(**{"on_rate": 50, "rescue_rate": 0.05, key: Formula(text)})
    return Timeline.of(Scenario(own, parameters=PARAMETERS)).epochs[0].dynamics


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k", 0.1),
        ("lambda * length", 0.03),
        ("k * exp(-time / tau) * (1 + sin(pi * length / x0) / 2)", 0.05 * math.exp(-0.5)),
        ("k * tubulin**n / (TUBULIN**n + k_d**n)", 0.1 * 27**0.5 / (27**0.5 + 1)),
        ("sqrt(k * lambda * length)", 0.003**0.5),
        ("lambda * max(length - x0, 0, -x0)", 0.01),
        ("min(k, 1 / time) * abs(cos(pi)) * tanh(log(2))", 0.6 / 30),
        ("k * (2 - -2**2 / 4 / 2)", 0.25),
        ("0", 0.0),
    ],
)
def test_a_formula_is_ordinary_arithmetic_in_any_units(text, expected):
    assert dynamics(text).rates(3.0, 30.0)[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lambda", "wrong dimension"),
        ("0.01 * length", "wrong dimension: it is a length"),
        ("k * (length - 2)", "subtracts a length and a plain number"),
        ("k * exp(length)", "argument of exp"),
        ("k * 2**time", "an exponent"),
        ("k * (length / x0)**n * x0**(time / tau)", "a power that varies"),
        ("lambda * lenght", "unknown name 'lenght'.*did you mean 'length'"),
        ("k * speed", "cannot depend on speed"),
        ("k * n^2", r"write \*\*"),
        ("0.1 /s", "unknown name 's'"),
        ("2 k", "cannot read"),
        ("", "cannot read"),
        ("k * max(1)", "two values"),
        ("k, k", "takes only"),
        ("k * max(*k)", "takes only"),
        ("k * 1e999", "not a finite"),
        ("k * 9**9**9**9", "not a finite"),
        ("k / 0", "not a finite"),
        ("-k", "must not be negative"),
        ("k * 10²", "cannot read"),
        ("k" + " " * 1000, "limit of 1000"),
        ("-" * 400 + "k", "limit of 400"),
        ("__import__('os')", "no meaning"),
        ("k.real", "no meaning"),
        ("print(k)", "no function"),
        ("k if k else k", "cannot read"),
    ],
)
def test_a_bad_formula_gets_one_message_with_its_key(text, message):
    with pytest.raises(InputError, match=f"rescue_rate: .*{message}"):
        own = Microtubule(50, {"formula": text})
        Scenario(own, parameters=PARAMETERS)


def test_formulas_at_the_size_limit_are_computed():
    assert dynamics("-" * 396 + "lambda*length").rates(3.0)[0, 1] == pytest.approx(0.03)
    assert dynamics("(" * 198 + "k" + ")" * 198).rates(3.0)[0, 1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k * (1 - length / x0)", r"is negative \(-0.05\) at length 3 um"),
        ("k * (1 - 4 * time / tau)", "is negative .* at time 30 s"),
        ("k * x0 / length", "is infinite at length 0 um"),
        ("k * sqrt(1 - length / x0)", "is not a number at length 3 um"),
    ],
)
def test_a_value_that_turns_bad_is_told_with_its_place(text, message):
    with pytest.raises(InputError, match=f"catastrophe: {message}"):
        dynamics(text, "catastrophe").rates([0.0, 1.0, 3.0], 30.0)
    assert math.isnan(dynamics(text, "catastrophe").lenient.rates([0.0, 1.0, 3.0], 30.0).sum())


def test_the_corners_of_straight_lines_are_kinks_and_cuts():
    assert dynamics("lambda * max(length - x0, 0)").kinks().tolist() == [2.0]
    own = Microtubule(50, Formula("k * min(time / tau, 2)"))
    epochs = Timeline.of(Scenario(own, parameters=PARAMETERS)).epochs
    assert [epoch.begin for epoch in epochs] == pytest.approx([0, 120])
