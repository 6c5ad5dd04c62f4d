"""Pictures of results.

To add a type of result, put a module in this package that registers it with `draw` of `base`, and with `panels` if
its picture has several parts.
"""

import inspect
from typing import Any, BinaryIO

from matplotlib.figure import Figure

from hjsolve.dispatch import registered
from hjsolve.errors import InputError, did_you_mean
from hjsolve.plots import base


def plot(result: Any, ax: Any = None, **options: Any) -> Any:
    """Draw on `ax` and return it. With no axes, make a figure with every part of the picture and return its first."""
    draw = registered(base.draw, result, __name__)
    known = list(inspect.signature(draw.dispatch(type(result))).parameters.values())[2:]
    names = [option.name for option in known]
    if all(option.kind != option.VAR_KEYWORD for option in known) and (wrong := sorted(options.keys() - names)):
        offered = ", ".join(names) or "none"
        raise InputError(f"Unknown plot option {wrong[0]!r}.{did_you_mean(wrong[0], names)} The options: {offered}.")
    if ax is not None:
        draw(result, ax, **options)
        return ax
    from matplotlib import pyplot

    return _fill(pyplot.figure(layout="constrained"), result, options)


def _fill(figure: Any, result: Any, options: dict[str, Any]) -> Any:
    draw = registered(base.draw, result, __name__)
    parts = [{}] if "show" in options else base.panels(result)
    figure.set_size_inches(0.8 + 5 * len(parts), 4.2)
    axes = figure.subplots(1, len(parts), squeeze=False)[0]
    for ax, part in zip(axes, parts):
        draw(result, ax, **options, **part)
    return axes[0]


def write(result: Any, stream: BinaryIO, suffix: str, **options: Any) -> None:
    """The whole picture as the content of a file. It needs no display, and leaves pyplot's state alone."""
    if suffix == "gif":
        from hjsolve.plots._animation import animate

        animate(result, stream)
        return
    figure = Figure(layout="constrained")
    _fill(figure, result, options)
    figure.savefig(stream, format=suffix, dpi=130)
