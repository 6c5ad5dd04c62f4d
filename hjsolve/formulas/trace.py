"""Turn a user's Python function into a formula, by calling it on symbols and recording what it does."""

import inspect
import math
import types
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from hjsolve.errors import InputError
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
    return types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def arguments_taken(function: Callable[..., Any], what: str, variables: str) -> int:
    """How many of the variables (letters among "xpt") the function takes."""
    fewest = len(variables.rstrip("t"))
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return fewest
    plain = [a for a in listed if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    needed = sum(a.default is a.empty or a.name == "t" for a in plain)
    if needed > len(variables) or (len(plain) < fewest and len(plain) == len(listed)):
        raise InputError(f"The function for {what} must take ({', '.join(variables[:fewest])}), components first.")
    if needed > fewest and plain[0].name == "t":
        raise InputError(f"The function for {what} must take the time last: ({', '.join(variables)}).")
    return max(needed, fewest)


def trace(function: Callable[..., Any], arguments: Sequence[Any]) -> Expression | None:
    """The expression that the function computes, or None. An argument is a symbol or a list of symbols."""
    runs = 0

    def explore(given: list[bool]) -> Expression:
        nonlocal runs
        if (runs := runs + 1) > 2 * MAX_BRANCHES:
            raise OverflowError("too many branches")
        branches = _Branches(given)
        wrap = np.frompyfunc(lambda symbol: _Traced(symbol, branches), 1, 1)
        value = _expression(_without_math(function)(*(wrap(np.array(a, dtype=object)) for a in arguments)))
        if len(branches.tests) == len(given):
            return value
        return call("where", branches.tests[len(given)], explore([*given, True]), explore([*given, False]))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return sympy.sympify(explore([]), strict=True)
    except Exception:  # whatever the user's code raises on symbols, it may still work on numbers
        return None


@dataclass(frozen=True)
class Opaque:
    """A user's function, called on arrays if it can be and point by point if not."""

    function: Callable[..., Any]
    what: str
    dimension: int
    variables: str

    def __call__(self, *components: Any) -> np.ndarray:
        columns = np.array(np.broadcast_arrays(*components), dtype=float)
        shape = columns.shape[1:]
        columns = columns.reshape(len(columns), -1)
        return self._many(columns).reshape(shape)

    def _arguments(self, values: np.ndarray) -> list[Any]:
        n = self.dimension
        return [values[-1] if name == "t" else values[k * n : (k + 1) * n] for k, name in enumerate(self.variables)]

    def _many(self, columns: np.ndarray) -> np.ndarray:
        count = columns.shape[1]
        if count > self.dimension:
            try:
                values = np.asarray(self.function(*self._arguments(columns.copy())), dtype=float).reshape(count)
                # A function written for one point can return an array of the right size by accident.
                if np.allclose(
                    values[count // 3], self._one(columns[:, count // 3]), rtol=1e-9, atol=0, equal_nan=True
                ):
                    return values
            except Exception:
                pass
        return np.array([self._one(column) for column in columns.T])

    def _one(self, column: np.ndarray) -> float:
        arguments = self._arguments(column.copy())
        attempts = [[np.asarray(a).item() for a in arguments], arguments] if self.dimension == 1 else [arguments]
        for attempt in attempts:
            try:
                return float(np.asarray(self.function(*attempt), dtype=float).item())
            except (ArithmeticError, ValueError) as error:
                if not isinstance(error, ValueError) or "domain" in str(error) or "expected a" in str(error):
                    return math.nan
                failure: Exception = error
            except Exception as error:
                failure = error
        raise InputError(
            f"The function for {self.what} failed with {failure!r}. "
            f"It must take ({', '.join(self.variables)}), components first, and return one number."
        ) from failure
