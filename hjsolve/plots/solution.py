"""Solutions as profiles, contours and slices; critical values; paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from hjsolve.errors import InputError, choose
from hjsolve.formulas.formula import constant
from hjsolve.model.convexity import least
from hjsolve.model.solution import CriticalValue, Path, Solution
from hjsolve.output.base import axis_names, quantity
from hjsolve.output.digits import with_bar
from hjsolve.plots import _curves
from hjsolve.plots.base import axis_label, draw, finite, literal


@draw.register
def _(
    solution: Solution,
    ax: Any,
    *,
    time: Any = None,
    at: Mapping[str, Any] | None = None,
    paths: Any = None,
    characteristics: int = 0,
    levels: Any = 15,
    colorbar: bool = True,
) -> None:
    """Profiles if one axis is free, contours if two are. `at` fixes the others, such as {"x3": 0.5}."""
    problem, fixed = solution.problem, fixed_axes(solution, at)
    free = [k for k in range(problem.dimension) if k not in fixed]
    curves = [] if paths is None or not np.size(paths) else [solution.path(point) for point in problem.locate(paths)]
    rays = _curves.characteristics(solution, characteristics) if characteristics else []
    if len(free) == 2:
        contours(solution, ax, fixed, time, levels, colorbar)
    elif not (curves or rays):
        _profiles(solution, ax, fixed, sorted(solution.times) or [None] if time is None else [time])
    _curves.overlay(ax, problem.box, free, rays, color="white" if len(free) == 2 else "C0", linewidth=0.7)
    _curves.overlay(
        ax, problem.box, free, curves, color="C3", linewidth=1.8, marker="o", markevery=[0, -1], markersize=4
    )
    place = "".join(f", {axis_label(k, problem.dimension)} = {value:.4g}" for k, value in fixed.items())
    ax.set_title(f"H = {literal(problem.hamiltonian)}{place}", fontsize="medium")


def fixed_axes(solution: Solution, at: Mapping[str, Any] | None) -> dict[int, float]:
    """The coordinates that are held. Beyond two axes, the slice goes through the source or the middle of the box."""
    problem, names = solution.problem, axis_names(solution.problem.dimension)
    fixed = {names.index(choose("axis", k, names)): constant(v, k, problem.parameters) for k, v in (at or {}).items()}
    free = [k for k in range(problem.dimension) if k not in fixed]
    if not free:
        raise InputError("`at` fixes every axis. Leave one or two free to draw.")
    middle = [*_sources(solution), problem.box.lower + problem.box.lengths / 2][0]
    return fixed | {k: float(middle[k]) for k in free[2:]}


def _sources(solution: Solution) -> np.ndarray:
    sources = getattr(solution.problem, "source", getattr(solution.problem, "sources", None))
    return np.zeros((0, solution.problem.dimension)) if sources is None else np.atleast_2d(sources)


def section(solution: Solution, fixed: Mapping[int, float], time: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """The free axes, with no more nodes than a picture can show, and the values on them."""
    box, free = solution.problem.box, solution.problem.dimension - len(fixed)
    axes = [
        np.array([fixed[k]])
        if k in fixed
        else np.linspace(a, b, int(np.clip(n + w, *((401, 4001), (101, 201))[free - 1])))
        for k, (a, b, n, w) in enumerate(zip(box.lower, box.upper, solution.nodes, box.periodic))
    ]
    values = solution(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), time)
    return [axis for axis in axes if len(axis) > 1], finite(np.squeeze(values))


def _profiles(solution: Solution, ax: Any, fixed: Mapping[int, float], times: list[Any]) -> None:
    problem = solution.problem
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(times))) if len(times) > 1 else ["C0"]
    labelled = set(np.linspace(0, len(times) - 1, 7).round())
    for k, (time, colour) in enumerate(zip(times, colours)):
        (x,), values = section(solution, fixed, time)
        label = f"t = {constant(time, 'time', problem.parameters):.4g}" if time is not None and k in labelled else None
        ax.plot(x, values, color=colour, label=label)
    axis = next(k for k in range(problem.dimension) if k not in fixed)
    ax.set(xlabel=axis_label(axis, problem.dimension), ylabel=f"${quantity(problem)}$")
    if solution.times:
        ax.legend(fontsize="small")


def contours(solution: Solution, ax: Any, fixed: Mapping[int, float], time: Any, levels: Any, colorbar: bool) -> None:
    problem, ((x, y), values) = solution.problem, section(solution, fixed, time)
    first, second = (k for k in range(problem.dimension) if k not in fixed)
    ax.set(xlabel=axis_label(first, problem.dimension), ylabel=axis_label(second, problem.dimension))
    ax.set(
        xlim=x[[0, -1]],
        ylim=y[[0, -1]],
        facecolor="0.85",
        aspect="equal" if 0.2 < np.ptp(x) / np.ptp(y) < 5 else "auto",
    )
    if np.isnan(values).all():
        ax.text(0.5, 0.5, "infinite throughout", transform=ax.transAxes, ha="center")
        return
    if np.ndim(levels) == 0:
        levels = MaxNLocator(levels).tick_values(np.nanmin(values), np.nanmax(values))
    filled = ax.contourf(x, y, values.T, levels=levels)
    ax.contour(filled, colors="black", linewidths=0.3, linestyles="solid")
    if problem.domain is not None:
        free = {first: x[None, :], second: y[:, None]}
        level = problem.domain.level([(free | dict(fixed))[k] for k in range(problem.dimension)])
        if level.min() < 0 < level.max():
            ax.contour(x, y, level, levels=[0], colors="black", linewidths=1.8)
    sources = _sources(solution)
    ax.plot(sources[:, first], sources[:, second], "*", color="white", markeredgecolor="black", markersize=11, zorder=4)
    if colorbar:
        when = f" at t = {solution._time(time):.4g}" if solution.times else ""
        ax.figure.colorbar(filled, ax=ax, label=f"${quantity(problem)}${when}")


@draw.register
def _(path: Path, ax: Any, **style: Any) -> None:
    dimension = path.points.shape[1]
    ax.plot(path.points[:, 0], path.times if dimension == 1 else path.points[:, 1], **{"color": "C3"} | style)
    ax.set(xlabel=axis_label(0, dimension), ylabel="$t$" if dimension == 1 else axis_label(1, dimension))


@draw.register
def _(critical: CriticalValue, ax: Any) -> None:
    """The critical value with H(x, 0) and inf_p H along the first axis, whose maxima on the box bracket it."""
    box, hamiltonian = critical.problem.box, critical.problem.hamiltonian
    x = np.repeat((box.lower + box.lengths / 2)[:, None], 401, axis=1)
    x[0] = np.linspace(box.lower[0], box.upper[0], 401)
    where = " through the middle of the box" if box.dimension > 1 else ""
    ax.plot(x[0], finite(hamiltonian.at(x, np.zeros_like(x))), label=f"$H(x, 0)${where}")
    ax.plot(x[0], finite(least(hamiltonian, x)[0] + 0 * x[0]), label=r"$\mathrm{inf}_p\, H(x, p)$")
    ax.axhline(critical.value, color="C3", label="$c_H$ = {} ± {}".format(*with_bar(critical.value, critical.error)))
    ax.set(xlabel=axis_label(0, box.dimension), ylabel="level")
    ax.set_title(f"H = {literal(hamiltonian)}", fontsize="medium")
    ax.legend(fontsize="small")
