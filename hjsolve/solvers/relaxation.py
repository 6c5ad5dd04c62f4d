"""Iterate in pseudo-time until the field stops changing, and bound what is left to go."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import Stepper

MOST_SWEEPS = 150  # beyond those that the longest path needs
_MEMORY = 6  # sweeps over which a trend is judged


@dataclass(frozen=True, eq=False)
class Relaxed:
    values: np.ndarray
    remaining: np.ndarray  # a bound on the change still to come, at each node
    converged: bool


def relax(
    stepper: Stepper,
    scheme: Scheme,
    goal: np.ndarray,
    detour: float,
    offset: Callable[[np.ndarray], float] | None = None,
) -> Relaxed:
    """Sweep (let information cross the grid once) until the change to come at each node is below `goal` there.

    High-order schemes flutter for ever beside kinks, so a change that only goes to and fro also ends it. `detour`
    is the longest path in widths of the grid, and `offset(values)` a constant to take off the field.
    """

    def current() -> np.ndarray:
        return stepper.u - (offset(stepper.values()) if offset else 0.0)

    second_order = (
        stepper.flux.scale * stepper.grid.spacing.min() / max(stepper.grid.shape)
    )  # the error at such a point
    now = mark = current()
    change, sizes, bound = np.zeros(now.shape), [np.inf], np.full(now.shape, np.inf)
    for sweep in range(1, MOST_SWEEPS + int(8 * detour)):
        stepper.relax(scheme, max(max(stepper.grid.shape), 24))
        before, now, earlier = now, current(), change
        change = np.abs(now - before)
        sizes.append(float(np.max(change / goal)))
        recent = sizes[-3:]
        ratio = min(0.97, max(b / a if a else 0.0 for a, b in zip(recent, recent[1:])))
        # Beside a rest point the changes can die out like a power of the count, not geometrically.
        creeping = sweep > 2 * _MEMORY and sizes[-1] > 0.4 * sizes[-1 - _MEMORY]
        bound = np.maximum(change, earlier * ratio) * max(1 / (1 - ratio), sweep * creeping)
        if not sizes[-1] or (sweep > 1 and np.all(bound <= np.maximum(goal, creeping * second_order))):
            return Relaxed(now, 2 * bound, True)
        if sweep % _MEMORY == 0:
            drift, mark = np.abs(now - mark), now
            flutter = max(sizes[-_MEMORY:])
            if (
                sweep > _MEMORY
                and flutter > 0.7 * max(sizes[-2 * _MEMORY : -_MEMORY])
                and np.max(drift / goal) < 2 * flutter
            ):
                return Relaxed(now, 3 * np.maximum(drift, np.maximum(change, earlier)), True)
    return Relaxed(now, np.where(bound <= goal, 2 * bound, np.inf), False)
