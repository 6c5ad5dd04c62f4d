"""Turn a user's Python function into a formula, by calling it on symbols and recording what it does."""

import math
import types
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from hjsolve.formulas.functions import UserFunction
from hjsolve.formulas.syntax import MAX_TERMS, size
from hjsolve.formulas.vocabulary import SPELLINGS, Expression, call, compare, number, power

MAX_BRANCHES = 64


class _Branches:
    """Answers to the function's `if` tests on one run: those given, then True."""

    def __init__(self, given: list[bool]) -> None:
        self.given, self.tests = given, list[Expression]()
        self.sizes: dict[Expression, int] = {}

    def decide(self, test: Expression) -> bool:
        if len(self.tests) > MAX_BRANCHES:
            raise OverflowError("a loop that depends on the arguments")
        self.tests.append(test)
        return self.given[len(self.tests) - 1] if len(self.tests) <= len(self.given) else True


def _operator(build: Callable[[Expression, Expression], Expression]) -> Callable[..., Any]:
    def method(self: "_Traced", other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented
        return _Traced(build(self.expression, _expression(other)), self.branches)

    return method


class _Traced:
    """A number that remembers how it was computed. NumPy calls its methods for sin, exp and the rest."""

    def __init__(self, expression: Expression, branches: _Branches) -> None:
        if size(expression, branches.sizes) > MAX_TERMS:
            raise OverflowError("a loop that feeds on its own result")
        self.expression, self.branches = expression, branches

    __add__ = __radd__ = _operator(lambda a, b: a + b)
    __mul__ = __rmul__ = _operator(lambda a, b: a * b)
    __sub__, __rsub__ = _operator(lambda a, b: a - b), _operator(lambda a, b: b - a)
    __truediv__, __rtruediv__ = _operator(lambda a, b: a / b), _operator(lambda a, b: b / a)
    __pow__, __rpow__ = _operator(power), _operator(lambda a, b: power(b, a))
    __mod__ = _operator(SPELLINGS["mod"][0])
    __floordiv__ = _operator(lambda a, b: call("floor", a / b))
    __lt__, __le__ = _operator(lambda a, b: compare("<", a, b)), _operator(lambda a, b: compare("<=", a, b))
    __gt__, __ge__ = _operator(lambda a, b: compare(">", a, b)), _operator(lambda a, b: compare(">=", a, b))
    __eq__, __ne__ = _operator(lambda a, b: compare("==", a, b)), _operator(lambda a, b: compare("!=", a, b))
    __and__, __or__ = _operator(lambda a, b: call("min", a, b)), _operator(lambda a, b: call("max", a, b))

    def __neg__(self) -> "_Traced":
        return self * -1

    def __abs__(self) -> "_Traced":
        return self.fabs()

    def __bool__(self) -> bool:
        return self.branches.decide(self.expression)

    def conjugate(self) -> "_Traced":
        return self

    __pos__ = conjugate

    def __getattr__(self, name: str) -> Callable[..., "_Traced"]:
        if name not in SPELLINGS:
            raise AttributeError(name)
        return lambda *more: _Traced(SPELLINGS[name][0](self.expression, *map(_expression, more)), self.branches)


def _expression(value: Any) -> Expression:
    value = np.asarray(value, dtype=object).item()
    return value.expression if isinstance(value, _Traced) else number(float(value))


def _without_math(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function with NumPy in the place of `math`, whose functions insist on floats."""
    if not isinstance(function, types.FunctionType):
        return function

    def swap(value: Any) -> Any:
        from_math = isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math"
        return np if value is math else getattr(np, value.__name__, value) if from_math else value

    names = {name: swap(value) for name, value in function.__globals__.items()}
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def trace(function: UserFunction, arguments: Sequence[Any]) -> Expression | None:
    """The expression that the function computes, or None. An argument is a symbol or a list of symbols."""
    runs = 0
    function = replace(function, function=_without_math(function.function))

    def explore(given: list[bool]) -> Expression:
        nonlocal runs
        if (runs := runs + 1) > 2 * MAX_BRANCHES:
            raise OverflowError("too many branches")
        branches = _Branches(given)
        wrap = np.frompyfunc(lambda symbol: _Traced(symbol, branches), 1, 1)
        value = _expression(function.call([wrap(np.array(a, dtype=object)) for a in arguments]))
        if len(branches.tests) == len(given):
            return value
        return call("where", branches.tests[len(given)], explore([*given, True]), explore([*given, False]))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return sympy.sympify(explore([]), strict=True)
    except Exception:  # whatever the user's code raises on symbols, it may still work on numbers
        return None
