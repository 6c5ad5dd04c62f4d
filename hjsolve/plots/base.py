"""What every type of result provides for its picture."""

import functools
from typing import Any

import numpy as np

from hjsolve.errors import InputError


@functools.singledispatch
def draw(result: Any, ax: Any, **options: Any) -> None:
    raise InputError(f"A {type(result).__name__} has no picture.")


@functools.singledispatch
def panels(result: Any) -> list[dict[str, Any]]:
    """For each part of the whole picture, the options with which `draw` draws it."""
    return [{}]


def literal(words: Any, most: int = 48) -> str:
    """A user's text, shortened, with nothing left that Matplotlib would read as mathematics."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(words)).split())
    return (text if len(text) <= most else text[: most - 3] + "...").replace("$", r"\$")


def axis_label(axis: int, dimension: int) -> str:
    return "$x$" if dimension == 1 else f"$x_{axis + 1}$"


def finite(values: Any) -> np.ndarray:
    """The values with NaN, which is not drawn, for infinities."""
    return np.where(np.isfinite(values), values, np.nan)
