"""The one extrapolator: from the changes between successive grids to the error of the finest.

If the error is C h^q, then the changes fall by the factor r^q when the spacing falls by r, and those still to come add
up to the latest over r^q - 1. The order q is read from the changes, and then distrusted in the ways named below.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

MARGIN = 2.0  # on the sum. It covers an order of 1 that turns out to be 0.6, and any higher order that loses one
SLOWEST_ORDER = 0.4  # monotone schemes have at least 1/2, so a slower fall is not extrapolated from
STALLED_MARGIN = 3.0  # more still for such a fall: it covers an order down to 0.15
DIVERGING_ORDER = 0.2  # changes that fall more slowly than this, twice running, bound nothing
BELIEVED = 0.65  # of the order beyond the first: terms of lower order can hide behind a high one
LUCKY_ORDER = 0.5  # a fall faster than the scheme's own order by more than this was luck
WELL_ABOVE_NOISE = 1e10  # rounding errors can grow from grid to grid too, but not to this multiple of their estimate


def _observed_orders(changes: Sequence[np.ndarray], spacings: np.ndarray, noise: Any) -> np.ndarray:
    """From each pair of successive changes, the latest first. A change at the level of noise has an infinite order."""
    logs = np.log(spacings)
    rates = [change / step for change, step in zip(changes, np.diff(logs))]  # per unit of log h
    gaps = (logs[2:] - logs[:-2]) / 2
    orders = [np.log(earlier / later) / gap for later, earlier, gap in zip(rates, rates[1:], gaps)]
    return np.where(np.array(changes[:-1]) > noise, orders, np.inf)


def _latest_change(changes: Sequence[np.ndarray], spacings: np.ndarray, order: Any) -> np.ndarray:
    """The latest change, or what an earlier one should have fallen to if that is more."""
    latest = changes[0]
    for k, change in enumerate(changes[1:], 1):
        expected = change * (spacings[0] / spacings[k]) ** (order + LUCKY_ORDER)
        # First-order errors are the most erratic, so there the oldest change counts too, if it is finite.
        latest = np.maximum(latest, expected if k == 1 else np.where((order == 1) & np.isfinite(change), expected, 0))
    return latest


def remaining_error(changes: Sequence[np.ndarray], spacings: Sequence[float], order: Any, noise: Any) -> np.ndarray:
    """A bar for the finest grid, from the sizes of two or three successive changes, the latest first.

    `spacings` are those of the grids, the finest first, and `order` is the best that the scheme can have.
    """
    h = np.array(spacings, float)
    with np.errstate(all="ignore"):
        orders = np.fmin(_observed_orders(changes, h, noise), order)
        seen = np.minimum(orders[0], np.mean(orders, axis=0))
        believed = np.where(seen > 1, 1 + BELIEVED * (seen - 1), np.fmax(seen, SLOWEST_ORDER))
        series = _latest_change(changes, h, order) / ((h[1] / h[0]) ** believed - 1)
        margin = MARGIN * np.where(orders[0] < SLOWEST_ORDER, STALLED_MARGIN, 1)
        diverging = (len(orders) > 1) & np.all(orders < DIVERGING_ORDER, axis=0)
        return np.where(
            np.isnan(series) | (diverging & (changes[0] > WELL_ABOVE_NOISE * noise)), np.inf, margin * series
        )


def richardson(values: np.ndarray, spacings: np.ndarray, order: float) -> np.ndarray:
    """The limit that each pair of successive grids points to. Grids run along the first axis, the coarsest first."""
    fall = ((spacings[:-1] / spacings[1:]) ** order).reshape(-1, *[1] * (values.ndim - 1))
    with np.errstate(invalid="ignore"):
        return values[1:] + np.diff(values, axis=0) / (fall - 1)


def observed_order(spacings: Sequence[float], first: float, second: float) -> float:
    """The q for which an error C h^q gives exactly these two changes over three spacings, the coarsest first."""
    from scipy.optimize import brentq
    from scipy.special import exprel

    if not (0 < first < math.inf and 0 < second < math.inf):
        return math.nan
    a, b = -np.diff(np.log(spacings))

    def excess(q: float) -> float:
        return math.log(a * exprel(q * a) / (b * exprel(-q * b))) - math.log(first / second)

    return float(brentq(excess, -40, 40)) if excess(-40) < 0 < excess(40) else math.nan
