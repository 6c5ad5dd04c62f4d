"""The compiled path sampler.

A path is tilted by the guide and carries the logarithm of its likelihood ratio. It splits when weight * h has grown,
and may be culled when that has fallen. Each of these keeps the mean, so the trees that grow from different roots are
independent, unbiased samples.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from hjsolve.formulas.cache import OPTIONS
from hjsolve.formulas.pointers import at, invoke

DRIFT, STRATONOVICH, NOISE, RATES, LEVEL, GEOMETRY, COST, APPROACH = np.arange(8)  # as in coefficients.PARTS
INSIDE, EXITED, STOPPED, UNDEFINED, UNDEFINED_COST, NEGATIVE = range(6)  # NEGATIVE + j blames rate j
DEPTH = 2048

# A real call would copy both tuples, and counting references to the generator would need atomic operations.
helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False, **OPTIONS)


class Settings(NamedTuple):
    dimension: int
    channels: int  # Brownian motions, or kinds of jump
    diffusion: bool
    additive: bool  # whether the noise is free of x
    steady: bool  # whether the coefficients are free of t
    exit: bool
    epsilon: float
    horizon: float
    slack: float
    tilted: bool
    limit: float  # the greatest squared tilt of a diffusion; the most that a jump's log rate is lowered
    step: float
    stiffness: float
    shortest: float
    grading: float = 0.2  # the longest step, as a share of the time that remains
    hold: float = 0.0  # the last stretch of time, which the guide does not resolve: there the tilt is held
    linear: bool = False  # whether jumps are so small beside the guide's cells that its slope serves
    euler: bool = False  # the plain Euler chain: equal steps, and no crossings between them
    power: float = 1.0  # a path's standing is log weight + power * log h - reference
    reference: float = 0.0
    high: float = math.inf  # the standings at which a path splits, and at which it may be culled
    low: float = -math.inf
    brood: int = 0  # the most copies in one tree


class _Context(NamedTuple):
    """Pointers, which unlike arrays cost nothing to pass."""

    address: int
    parameters: Any
    jumps: Any
    source: Any
    frame: Any  # per axis: origin, 1/spacing, nodes
    remaining: Any
    slabs: int
    logs: Any
    nodes: int
    cell: Any  # this and the rest are work space
    corners: Any
    stage: Any
    total: Any
    field: Any
    old: Any
    noise: Any
    slope: Any
    tilt: Any
    stop: Any  # another thread sets it when time is up


@helper
def _call(c: _Context, part: Any, x: Any, t: float, out: Any) -> float:
    invoke(c.address, (part, x, t, c.parameters, out))
    return out[0]


@helper
def _log_h(c: _Context, d: int, x: Any, slab: int, later: float, slope: Any) -> float:
    """Multilinear interpolation, and its gradient. Beyond the table the edge stands in."""
    part, values, first = c.cell, c.corners, 0
    for k in range(d):
        count = c.frame[3 * k + 2]
        place = min(max((x[k] - c.frame[3 * k]) * c.frame[3 * k + 1], 0.0), count - 1.000001)
        part[k], first = place - int(place), first * int(count) + int(place)
    for corner in range(1 << d):
        node = 0
        for k in range(d):
            node = node * int(c.frame[3 * k + 2]) + (corner >> k & 1)
        node += first + slab * c.nodes
        values[corner] = c.logs[node] + later * (c.logs[node + c.nodes] - c.logs[node])
    value = 0.0
    for k in range(d):
        slope[k] = 0.0
    for corner in range(1 << d):
        weight = values[corner]
        for k in range(d):
            rate = values[corner] * c.frame[3 * k + 1] * (2 * (corner >> k & 1) - 1)
            for j in range(d):
                rate *= 1.0 if j == k else part[j] if corner >> j & 1 else 1 - part[j]
            slope[k] += rate
            weight *= part[k] if corner >> k & 1 else 1 - part[k]
        value += weight
    return value


@helper
def _flow(c: _Context, s: Settings, x: Any, t: float, span: float, column: int) -> None:
    """A Runge-Kutta step along the Stratonovich drift or, if `column` is not negative, along that of the noise."""
    y, total, field = c.stage, c.total, c.field
    for k in range(s.dimension):
        y[k], total[k] = x[k], 0.0
    for weight, now, ahead in ((1.0, 0.0, 0.5), (2.0, 0.5, 0.5), (2.0, 0.5, 1.0), (1.0, 1.0, 0.0)):
        _call(c, STRATONOVICH if column < 0 else NOISE, y, t + now * span if column < 0 else t, field)
        for k in range(s.dimension):
            speed = field[k] if column < 0 else field[k * s.channels + column]
            total[k] += weight * speed
            y[k] = x[k] + ahead * span * speed
    for k in range(s.dimension):
        x[k] += span * total[k] / 6


@helper
def _kick(c: _Context, s: Settings, x: Any, t: float, noise: Any) -> None:
    sigma = c.field
    _call(c, NOISE, x, t, sigma)
    for k in range(s.dimension):
        for j in range(s.channels):
            x[k] += sigma[k * s.channels + j] * noise[j]


@helper
def _finite(x: Any, d: int) -> bool:
    total = 0.0
    for k in range(d):
        total += x[k]
    return abs(total) < 1e150


@helper
def _move(c: _Context, s: Settings, rng: Any, x: Any, t: float, dt: float) -> tuple[float, float]:
    """Noise, drift, noise, drift, noise, tilted by c.tilt. Returns the log likelihood ratio and the level halfway.

    The noise has Simpson's weights: the weak order is two as in Ninomiya and Victoir's scheme, and four for a linear
    drift. Euler's step, with the same increment, stands in where this one leaves the range of the coefficients.
    """
    d, noise, whole, ratio, halfway = s.dimension, c.noise, c.cell, 0.0, 0.0
    for j in range(s.channels):
        whole[j] = 0.0
    for stage in range(3):
        scale, now = math.sqrt(s.epsilon * dt * (2 / 3 if stage == 1 else 1 / 6)), t + stage * dt / 2
        for j in range(s.channels):
            shift, normal = scale * c.tilt[j], rng.standard_normal()
            noise[j] = scale * (normal + shift)
            whole[j] += noise[j]
            ratio -= shift * (normal + shift / 2)
        if s.euler:
            continue
        if stage == 1 and s.exit:
            halfway = _call(c, LEVEL, x, now, c.field)
        if s.additive:
            _kick(c, s, x, now, noise)
        reverse = not s.additive and rng.random() < 0.5
        for j in range(s.channels if s.additive else 0, s.channels + (stage < 2)):
            column = -1 if j == s.channels else s.channels - 1 - j if reverse else j
            _flow(c, s, x, now, dt / 2 if column < 0 else noise[column], column)
    if s.euler or not _finite(x, d):
        _call(c, DRIFT, c.old, t, c.total)
        for k in range(d):
            x[k] = c.old[k]
        _kick(c, s, x, t, whole)
        for k in range(d):
            x[k] += dt * c.total[k]
    return ratio, halfway


@helper
def _distance(c: _Context, x: Any, t: float) -> tuple[float, float]:
    """The level, and the distance to the boundary in units of the noise, to second order."""
    out = c.field
    level, here = _call(c, GEOMETRY, x, t, out), out[1]
    there = here - level * out[2] / here
    reach = math.sqrt(here) + math.sqrt(there if there > 0 else 0.0 if there <= 0 else here)
    return level, 2 * abs(level) / reach if reach > 0 else math.inf


@helper
def _cross(c: _Context, s: Settings, rng: Any, x: Any, t: float, dt: float, seen: Any) -> bool:
    """Whether the path met the boundary during the last step. If so, x becomes the point where it did."""
    (before, halfway, near, bridged), (after, far) = seen, _distance(c, x, t + dt)
    old, noise, out, variance = c.old, c.noise, c.field, s.epsilon * dt
    share = before / (before - abs(after))
    if after < 0 and near == math.inf:  # no noise acts across the boundary, so the level is smooth: take a parabola
        bend, rise = 2 * (before + after) - 4 * halfway, 4 * halfway - 3 * before - after
        if s.euler or not (0 < rise < -2 * bend and rise * rise >= 4 * bend * before):
            return False
        share = -rise / (2 * bend)
    elif after < 0:  # a Brownian bridge
        exponent = 2 * near * far / variance
        if s.euler or not (bridged and exponent < 30) or rng.random() > math.exp(-exponent):
            return False
    if 0 < near < 1e6 * far and far < math.inf:  # the odds of the crossing time are inverse Gaussian
        odds = rng.wald(near / far, near * near / variance)
        share = odds / (1 + odds)
    share = min(share, 1.0) if share > 0 else 0.0
    for k in range(s.dimension):
        x[k] = old[k] + share * (x[k] - old[k])
    for j in range(s.channels):
        noise[j] = math.sqrt(variance * share * (1 - share)) * rng.standard_normal()
    _kick(c, s, x, t, noise)
    for _ in range(4):
        ratio = _call(c, GEOMETRY, x, t, out) / out[1]
        for k in range(s.dimension if abs(ratio) < math.inf else 0):
            x[k] -= ratio * out[3 + k]
    return True


@helper
def _approach(c: _Context, s: Settings, x: Any, t: float, dt: float) -> tuple[float, bool]:
    """The part of a step that cannot pass over a thin or small set, and whether the bridge applies to it."""
    d, state, sigma, drift = s.dimension, c.stage, c.field, c.total
    _call(c, NOISE, x, t, sigma)
    _call(c, DRIFT, x, t, drift)
    for k in range(d):
        variance = 0.0
        for j in range(s.channels):
            variance += s.epsilon * sigma[k * s.channels + j] ** 2
            drift[k] += s.epsilon * sigma[k * s.channels + j] * c.tilt[j]
        state[k], state[d + k], state[2 * d + k] = x[k], math.sqrt(variance), abs(drift[k])
    return _call(c, APPROACH, state, dt, c.field), c.field[1] > 0


@helper
def _diffuse(c: _Context, s: Settings, rng: Any, x: Any, t: float, here: float) -> tuple[float, float, int]:
    """One step. Returns its length, its log likelihood ratio and the outcome."""
    sigma, old, tilt, square = c.field, c.old, c.tilt, 0.0
    _call(c, NOISE, x, t, sigma)
    for j in range(s.channels):
        tilt[j] = 0.0
        for k in range(s.dimension):
            tilt[j] += sigma[k * s.channels + j] * c.slope[k]
        square += s.epsilon * tilt[j] ** 2
    for j in range(s.channels):
        tilt[j] *= 0.0 if not s.tilted else math.sqrt(s.limit / square) if square > s.limit else 1.0
    # The error of a step counts in proportion to the squared tilt, so steps are long while a path waits.
    dt = s.step / math.sqrt(1 + 9 * min(square, s.limit) / s.stiffness)
    before, near = _distance(c, x, t) if s.exit else (0.0, math.inf)
    if near**2 < s.epsilon * dt * (2 + max(square * dt, 2 * abs(here))):
        dt /= 4  # the tilt beyond the exit is pure variance, and the bridge ignores how the path bends
    # The tilt changes fast at the end, and at a start between two exits.
    dt = (
        s.step if s.euler else min(dt, max(s.grading * (s.horizon - t), s.shortest), 2 * s.grading * t + 8 * s.shortest)
    )
    dt = dt if t + 1.000001 * dt < s.horizon else s.horizon - t
    dt, bridged = _approach(c, s, x, t, dt) if s.exit and not s.euler else (dt, False)
    for k in range(s.dimension):
        old[k] = x[k]
    ratio, halfway = _move(c, s, rng, x, t, dt)
    if not _finite(x, s.dimension):
        for k in range(s.dimension):
            x[k] = old[k]
        return dt, ratio, UNDEFINED
    return dt, ratio, EXITED if s.exit and _cross(c, s, rng, x, t, dt, (before, halfway, near, bridged)) else INSIDE


@helper
def _rates(c: _Context, s: Settings, x: Any, t: float, rates: Any) -> tuple[float, int]:
    """Fill in the true rates; return their sum, and any fault."""
    _call(c, RATES, x, t, rates)
    size, total = 0.0, 0.0
    for j in range(s.channels):
        size += abs(rates[j])
    for j in range(s.channels):
        rates[j] = 0.0 if abs(rates[j]) < 1e-13 * size else rates[j] / s.epsilon
        if rates[j] < 0:
            return 0.0, NEGATIVE + j
        total += rates[j]
    return total, INSIDE if size < math.inf else UNDEFINED


@helper
def _hazard(c: _Context, s: Settings, x: Any, t: float, dt: float, first: float) -> float:
    """The integral of a total rate that varies in time: Simpson's rule, or many midpoints if the rate is rough."""
    middle, last = _rates(c, s, x, t + dt / 2, c.field)[0], _rates(c, s, x, t + dt, c.field)[0]
    if abs(first - 2 * middle + last) * dt < 1e-3:
        return dt * (first + 4 * middle + last) / 6
    total = 0.0
    for k in range(64):
        total += _rates(c, s, x, t + (k + 0.5) * dt / 64, c.field)[0]
    return dt * total / 64


@helper
def _jump(c: _Context, s: Settings, rng: Any, x: Any, t: float, here: float, slab: int, later: float) -> Any:
    """Wait for a jump at tilted rates that are held for a while. x is followed by the sum of the jumps so far."""
    d, rates, tilted, y, tilted_total = s.dimension, c.stage, c.total, c.old, 0.0
    dt = min(s.step, max((s.horizon - t) / 16, s.shortest), s.horizon - t)
    total, outcome = _rates(c, s, x, t, rates)
    if outcome != INSIDE:
        return dt, 0.0, outcome
    if not s.steady:  # a jump that switches on during the wait must stay possible
        _rates(c, s, x, t + dt, c.field)
    for j in range(s.channels):
        tilted[j] = rates[j] if s.steady else max(rates[j], c.field[j] / 2)
        if s.tilted and tilted[j] > 0:
            rise = 0.0
            for k in range(d):
                y[k] = x[k] + s.epsilon * c.jumps[j * d + k]
                rise += s.epsilon * c.jumps[j * d + k] * c.slope[k]
            if s.horizon - t >= s.hold and not s.linear:
                rise = _log_h(c, d, y, slab, later, c.noise) - here
            tilted[j] *= math.exp(min(max(rise, -s.limit), 40.0))
        tilted_total += tilted[j]
    wait = rng.standard_exponential() / tilted_total
    held = wait if wait < dt else dt
    ratio = tilted_total * held - (total * held if s.steady else _hazard(c, s, x, t, held, total))
    if not wait < dt:
        return dt, ratio, INSIDE
    choice, chosen = rng.random() * tilted_total, 0
    for j in range(s.channels):
        chosen = j if choice >= 0 and tilted[j] > 0 else chosen
        choice -= tilted[j]
    if not s.steady:
        total, outcome = _rates(c, s, x, t + wait, rates)
        if outcome != INSIDE:
            return wait, ratio, outcome
    for k in range(d):
        x[d + k] += c.jumps[chosen * d + k]
        x[k] = c.source[k] + s.epsilon * x[d + k]
    exited = s.exit and _call(c, LEVEL, x, t, y) >= -s.slack
    return wait, ratio + math.log(rates[chosen] / tilted[chosen]), EXITED if exited else INSIDE


@helper
def _tree(c: _Context, s: Settings, rng: Any, stack: Any, x: Any) -> tuple[float, int, int]:
    """Grow one root depth first. Returns the log of what its leaves pay, the steps taken, and any fault."""
    d, width, slope = s.dimension, 2 * s.dimension + 3, c.slope
    for k in range(d):
        stack[k], stack[d + k] = c.source[k], 0.0
    stack[2 * d], stack[2 * d + 1], stack[2 * d + 2] = 0.0, 0.0, 1.0  # time, log weight, copies to run
    depth, born, steps, paid = 1, 0, 0, -math.inf
    while depth:
        top = at(stack, (depth - 1) * width)
        for k in range(2 * d):
            x[k] = top[k]
        t, weight, slab, outcome = top[2 * d], top[2 * d + 1], c.slabs - 2, INSIDE
        top[2 * d + 2], here = top[2 * d + 2] - 1, 0.0
        depth -= top[2 * d + 2] == 0
        while outcome == INSIDE and t < s.horizon and weight > -math.inf:
            while slab and c.remaining[slab] > s.horizon - t:
                slab -= 1
            later = max((s.horizon - t - c.remaining[slab]) / (c.remaining[slab + 1] - c.remaining[slab]), 0.0)
            if not s.steady:
                later = 1.0  # a coefficient may switch off within the slab, and too little tilt is the safe error
            standing = 0.0
            if s.horizon - t >= s.hold:
                here = _log_h(c, d, x, slab, later, slope)
                standing = weight + s.power * here - s.reference
            if standing > s.high and depth < DEPTH and born < s.brood:
                copies = int(min(math.exp(standing - s.high / 2) + 1, 50.0))
                weight -= math.log(copies)
                top = at(stack, depth * width)
                for k in range(2 * d):
                    top[k] = x[k]
                top[2 * d], top[2 * d + 1], top[2 * d + 2] = t, weight, copies - 1
                depth, born = depth + 1, born + copies
            elif standing < s.low:
                chance = max(math.exp(standing), 0.1)
                weight = weight - math.log(chance) if rng.random() < chance else -math.inf
            if s.diffusion:
                dt, ratio, outcome = _diffuse(c, s, rng, x, t, here)
            else:
                dt, ratio, outcome = _jump(c, s, rng, x, t, here, slab, later)
            t, weight, steps = t + dt if dt < s.horizon - t else s.horizon, weight + ratio, steps + 1
            outcome = STOPPED if c.stop[0] else outcome
        if outcome > EXITED:
            return paid, steps, outcome
        if weight > -math.inf and (outcome == EXITED or not s.exit and _call(c, LEVEL, x, t, slope) >= -s.slack):
            weight -= _call(c, COST, x, t, slope) / s.epsilon
            if not weight < math.inf:
                return paid, steps, UNDEFINED_COST
            paid = np.logaddexp(paid, weight)
    return paid, steps, INSIDE


def grow(s: Settings, rng: Any, address: int, arrays: Any, logs: np.ndarray, paid: np.ndarray) -> Any:
    """Fill `paid` with the logarithms of independent samples. Returns the steps taken, any fault and its place."""
    parameters, jumps, source, frame, remaining, stop = arrays
    n = 9 + s.dimension * s.channels
    scratch, stack, x = np.zeros(9 * n), np.zeros(DEPTH * (2 * s.dimension + 3)), np.zeros(2 * s.dimension)
    c = _Context(
        address, at(parameters, 0), at(jumps, 0), at(source, 0), at(frame, 0), at(remaining, 0), len(remaining),
        at(logs, 0), logs.shape[1], at(scratch, 0), at(scratch, n), at(scratch, 2 * n), at(scratch, 3 * n),
        at(scratch, 4 * n), at(scratch, 5 * n), at(scratch, 6 * n), at(scratch, 7 * n), at(scratch, 8 * n), at(stop, 0),
    )  # fmt: skip
    total, outcome = 0, 0
    for root in range(len(paid)):
        paid[root], steps, outcome = _tree(c, s, rng, at(stack, 0), at(x, 0))
        total += steps
        if outcome != INSIDE:
            break
    return total, outcome, x, scratch, stack  # returning the work arrays keeps them alive while pointers are in use
