"""The compiled stages of u_t + H(x, Du) = 0, for any dimension and any H.

A field is a flat array with three ghost nodes at each end of each axis. Work goes a segment (a run of nodes on the
last axis) at a time, through rows of scratch space that stay in the first-level cache: one-sided slopes in, the
numerical Hamiltonian out. Only that middle step, called by address, depends on H.
"""

from typing import Any

import numpy as np
from numba import types

from hjsolve.formulas.cache import helper
from hjsolve.formulas.pointers import POINTER, at, fetch_add, invoke

GHOSTS = 3
SPARE = 16  # vector loads run a little past the last node
SEGMENT = 256  # nodes, at most
PITCH = SEGMENT + 24
# Rows of scratch space. Slopes from the left, then from the right, then the lifted terms follow SLOPES.
FLUX, RATE, WALLS, SAVED, SLOPES = 0, PITCH, 2 * PITCH, 3 * PITCH, 4 * PITCH
FLUX_SIGNATURE = types.void(POINTER, types.int64, POINTER, types.float64)

MONOTONE, WENO5, FILTERED = 0, 1, 2
PERIODIC, OPEN, WALL, TILTED = 0, 1, 2, 3  # what lies beyond an end of an axis
# Entries of `settings`. STIFFNESS > 0 gives each node its own time step, for steady states.
TIME, STEP, SCALE, FILTER, STIFFNESS, SLOWEST, EPSILON, BOTTOM = range(8)
# The first entries of `constants`, which the flux reads too; 1/h for each axis follows.
STEEPEST, JUMP, INVERSE_SPACING = 0, 1, 2


@helper
def _cells(u: Any, s: int, count: int, lower: Any, upper: Any, inverse: float, settings: Any) -> None:
    """Fifth-order slopes at both ends of the cell from node j to node j + s, for `count` cells.

    The two share their smoothness indicators. The weights are the Z weights of Borges et al., J. Comput. Phys.
    227 (2008).
    """
    unit, epsilon = (
        inverse / settings[SCALE],
        settings[EPSILON],
    )  # the weights see slopes of order 1, whatever the units
    sixth = settings[SCALE] / 6.0
    for j in range(count):
        a, b, c = u[j - s] - u[j - 2 * s], u[j] - u[j - s], u[j + s] - u[j]
        d, e = u[j + 2 * s] - u[j + s], u[j + 3 * s] - u[j + 2 * s]
        e0, e1, e2, e3 = (b - a) * unit, (c - b) * unit, (d - c) * unit, (e - d) * unit
        s0, s1, s2 = e1 - e0, e2 - e1, e3 - e2
        f0, f1, f2 = s0 + 2.0 * e1, e1 + e2, s2 - 2.0 * e2
        b0 = s0 * s0 + ((3.0 / 13.0) * f0 * f0 + epsilon)
        b1 = s1 * s1 + ((3.0 / 13.0) * f1 * f1 + epsilon)
        b2 = s2 * s2 + ((3.0 / 13.0) * f2 * f2 + epsilon)
        tau = abs(b0 - b2)
        w0, w1, w2 = (b0 + tau) * (b1 * b2), 6.0 * (b1 + tau) * (b0 * b2), (b2 + tau) * (b0 * b1)
        t0, t2, total = w0 * (s0 - s1), w2 * (s1 - s2), w0 + w1 + w2
        centre = c * inverse
        upper[j] = centre + sixth * (f1 + e2 + (2.0 * t0 + 3.0 * t2) / (total + 2.0 * w2))
        lower[j] = centre - sixth * (f1 + e1 + (3.0 * t0 + 2.0 * t2) / (total + 2.0 * w0))


@helper
def _slopes(
    u: Any, s: int, count: int, left: Any, right: Any, inverse: float, settings: Any, carry: Any, carried: bool
) -> None:
    """Fifth-order slopes from both sides at `count` nodes, along the axis with stride s.

    `carry` takes what the next row along that axis needs; if `carried`, it holds that for this row.
    """
    if s == 1:
        _cells(at(u, -1), 1, (count + 8) & -8, at(right, -1), left, inverse, settings)
        return
    if carried:
        for j in range(count):
            left[j] = carry[j]
    else:
        _cells(at(u, -s), s, count, right, left, inverse, settings)
    _cells(u, s, count, right, carry, inverse, settings)


@helper
def _differences(u: Any, s: int, count: int, left: Any, right: Any, inverse: float) -> None:
    for j in range(count):
        left[j], right[j] = (u[j] - u[j - s]) * inverse, (u[j + s] - u[j]) * inverse


@helper
def _continue(u: Any, inward: int, known: int, ghosts: int, most: float) -> None:
    """Extend beyond u[0] from the `known` nodes inward of it: by a parabola if they agree on one, else by a line."""
    step, bend = u[0] - u[inward] if known > 0 else 0.0, 0.0
    if known > 2:
        near, far = step - (u[inward] - u[2 * inward]), (u[inward] - u[2 * inward]) - (u[2 * inward] - u[3 * inward])
        bend = max(min(near, far), min(max(near, far), 0.0))
    value, step = u[0], max(min(step, most), -most)
    for m in range(1, ghosts + 1):
        step += bend
        value += step
        u[-m * inward] = value


@helper
def _fill_ghosts(u: Any, size: int, stride: int, nodes: int, side: int, kind: int, tilt: float) -> None:
    inward = stride if side == 0 else -stride
    edge = (GHOSTS if side == 0 else GHOSTS + nodes - 1) * stride
    for block in range(0, size, (nodes + 2 * GHOSTS) * stride):
        v = at(u, block + edge)
        if kind in (OPEN, WALL):
            known = min(nodes - 1, 3 if kind == WALL else 1)  # a parabola is unstable where information comes in
            for j in range(stride):
                _continue(at(v, j), inward, known, GHOSTS, tilt)
        elif kind == PERIODIC and stride == 1:  # loops of one node cost more than the copy
            v[-inward], v[-2 * inward], v[-3 * inward] = (
                v[(nodes - 1) * inward],
                v[(nodes - 2) * inward],
                v[(nodes - 3) * inward],
            )
        else:
            for m in range(1, GHOSTS + 1):
                origin, lift = ((nodes - m) * inward, 0.0) if kind == PERIODIC else (0, m * tilt)
                for j in range(stride):
                    v[j - m * inward] = v[j + origin] + lift


@helper
def _near_walls(
    u: Any, rows: Any, first: int, last: int, strides: Any, work: Any, constants: Any, settings: Any, high: bool
) -> None:
    """Redo the slopes whose stencil meets a wall.

    The slope into a wall is the steepest, so nothing comes from there.
    """
    line, walls = at(work, WALLS + PITCH - 16), 0
    for m in range(first, last):
        j, k, before, after = rows[m, 0], rows[m, 1], rows[m, 2], rows[m, 3]
        left, right = at(work, SLOPES + k * PITCH + j), at(work, SLOPES + (len(strides) + k) * PITCH + j)
        if rows[m, 4]:  # not only the box's own wall, for which the ghosts are right
            inverse = constants[INVERSE_SPACING + k]
            for i in range(-before, after + 1):
                line[3 + i] = u[j + i * strides[k]]
            _continue(at(line, 3 - before), 1, before + after, 3 - before, np.inf)
            _continue(at(line, 3 + after), -1, before + after, 3 - after, np.inf)
            left[0], right[0] = (line[3] - line[2]) * inverse, (line[4] - line[3]) * inverse
            if high:
                _cells(at(line, 2), 1, 2, at(line, 8), at(line, 10), inverse, settings)
                left[0], right[0] = line[10], line[9]
        if before == 0:
            left[0] = -constants[STEEPEST]
        if after == 0:
            right[0] = constants[STEEPEST]
        if before * after == 0 and (walls == 0 or work[WALLS + walls - 1] != j):
            work[WALLS + walls] = j
            walls += 1
    line[15] = walls


@helper
def _filter(work: Any, count: int, width: float) -> None:
    """Keep the high-order value within `width` of the monotone one; fall back to that from twice as far."""
    for j in range(count):
        gap = work[FLUX + j] - work[SAVED + j]
        kept = max(min(abs(gap), 2.0 * width - abs(gap)), 0.0)
        work[FLUX + j] = work[SAVED + j] + (kept if gap > 0.0 else -kept)


@helper
def _euler(u: Any, work: Any, count: int, step: float, settings: Any, level: Any, ceiling: Any, extras: int) -> None:
    """Replace the FLUX row by the Euler step from u, kept below any ceiling."""
    stiffness, slowest, bottom = settings[STIFFNESS], settings[SLOWEST], settings[BOTTOM]
    if stiffness > 0.0:
        for j in range(count):
            excess = work[FLUX + j] - level[j]
            value = u[j] - step * excess / (work[RATE + j] + stiffness * max(-excess, 0.0) + slowest)
            work[FLUX + j] = bottom if value < bottom else value
    else:
        for j in range(count):
            work[FLUX + j] = u[j] - step * work[FLUX + j]
    if extras:
        for j in range(count):
            work[FLUX + j] = ceiling[j] if work[FLUX + j] > ceiling[j] else work[FLUX + j]


def advance(
    fields: np.ndarray,  # one row per register
    registers: np.ndarray,  # per stage: input, output, and the two that are mixed in
    weights: np.ndarray,  # per stage: fraction of the step, time offset, and the weights of those two
    repeats: int,
    scheme: int,
    flux: int,
    settings: np.ndarray,
    constants: np.ndarray,
    strides: np.ndarray,
    ends: np.ndarray,  # per end of each axis: kind, nodes on the axis
    # per end: the rise over a cell beyond it if it is TILTED, else the most that may be extrapolated
    tilts: np.ndarray,
    limits: np.ndarray,  # per axis, the least and the greatest slope that H is given; or none
    segments: np.ndarray,  # start, count, first and last row of `irregular`, then the start of each term
    irregular: np.ndarray,  # node in its segment, axis, free nodes before and after it, whether to redo its slopes
    terms: np.ndarray,
    term_strides: np.ndarray,
    level: np.ndarray,
    ceiling: np.ndarray,
    # per axis: segments to the next row (0 if it varies), start in the scratch space, room for each
    carries: np.ndarray,
    shares: np.ndarray,  # the segments of each task
    counters: np.ndarray,  # tasks taken and tasks done, a cache line apart
    pause: int,
    work: np.ndarray,
    work_bits: np.ndarray,
) -> int:
    """Run the stages, together with any other threads that make the same call.

    Threads take tasks from one counter, so none waits for a thread that has yet to start. The result is the bits of
    the largest sum of |dH/dp_k|/h_k that this thread saw: floats that are not negative sort like integers, NaN last.
    """
    dimension, w, bits, fastest = len(strides), at(work, 0), at(work_bits, RATE), 0
    per_stage = 2 * dimension + len(shares) - 1
    while True:
        ticket = fetch_add(counters, 0, 1)
        turn, job = divmod(ticket, per_stage)
        if turn >= repeats * len(registers):
            return fastest
        while fetch_add(counters, 8, 0) < turn * per_stage + (0 if job < 2 * dimension else 2 * dimension):
            invoke(pause, (0,))
        stage, size = turn % len(registers), fields.shape[1]
        source = at(fields, registers[stage, 0] * size)
        if job < 2 * dimension:
            _fill_ghosts(source, size - SPARE, strides[job // 2], ends[job, 1], job % 2, ends[job, 0], tilts[job])
            fetch_add(counters, 8, 1)
            continue
        time = settings[TIME] + weights[stage, 1] * settings[STEP]
        begin = shares[job - 2 * dimension]
        for row in range(begin, shares[job - 2 * dimension + 1]):
            start, count = segments[row, 0], segments[row, 1]
            u, whole = at(source, start), (count + 7) & -8  # whole vectors; the spare lanes are never stored
            for m in range(len(term_strides)):
                term, into = at(terms, segments[row, 4 + m]), at(w, SLOPES + (2 * dimension + m) * PITCH)
                if term_strides[m]:
                    for j in range(whole):
                        into[j] = term[j]
                else:
                    value = term[0]
                    for j in range(whole):
                        into[j] = value
            for order in range(1 if scheme == WENO5 else 0, 1 if scheme == MONOTONE else 2):
                for k in range(dimension):
                    left, right = at(w, SLOPES + k * PITCH), at(w, SLOPES + (dimension + k) * PITCH)
                    inverse, gap = constants[INVERSE_SPACING + k], carries[k, 0]
                    if order == 0:
                        _differences(u, strides[k], whole, left, right, inverse)
                    else:
                        carried = gap > 0 and row - gap >= begin and segments[row - gap, 0] == start - strides[k]
                        carry = at(w, carries[k, 1] + (row % gap if gap > 1 else 0) * carries[k, 2])
                        _slopes(
                            u,
                            strides[k],
                            whole if strides[k] > 1 else count,
                            left,
                            right,
                            inverse,
                            settings,
                            carry,
                            carried,
                        )
                for m in range(2 * dimension if len(limits) else 0):
                    slopes, low, high = (
                        at(w, SLOPES + m * PITCH),
                        limits[2 * (m % dimension)],
                        limits[2 * (m % dimension) + 1],
                    )
                    for j in range(whole):
                        slopes[j] = min(max(slopes[j], low), high)
                _near_walls(
                    u, irregular, segments[row, 2], segments[row, 3], strides, w, constants, settings, order == 1
                )
                invoke(flux, (w, count, at(constants, 0), time))
                for j in range(count):
                    fastest = max(fastest, bits[j] & 0x7FFFFFFFFFFFFFFF)
                if scheme == FILTERED and order == 0:
                    for j in range(whole):
                        w[SAVED + j] = w[FLUX + j]
            if scheme == FILTERED:
                _filter(w, whole, settings[FILTER])
            _euler(
                u,
                w,
                whole,
                weights[stage, 0] * settings[STEP],
                settings,
                at(level, start),
                at(ceiling, start),
                len(ceiling),
            )
            out = at(fields, registers[stage, 1] * size + start)
            first, second = (
                at(fields, registers[stage, 2] * size + start),
                at(fields, registers[stage, 3] * size + start),
            )
            a, b = weights[stage, 2], weights[stage, 3]
            for j in range(count):
                out[j] = w[j] + (a * (first[j] - w[j]) + b * (second[j] - w[j]))
        fetch_add(counters, 8, 1)


_F, _I, _N = types.float64[::1], types.int64[::1], types.int64
_F2, _I2 = types.float64[:, ::1], types.int64[:, ::1]
SIGNATURE = _N(_F2, _I2, _F2, _N, _N, _N, _F, _F, _I, _I2, _F, _F, _I2, _I2, _F, _I, _F, _F, _I2, _I, _I, _N, _F, _I)
