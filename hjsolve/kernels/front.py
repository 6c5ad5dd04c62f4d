"""The compiled core of fast marching for sum (u_k / s_k(x))^2 = 1, in any dimension.

The solution is written u = cone * factor, where the cone is the solution for s frozen at the source, and the smooth
factor is what is differenced (Treister and Haber, J. Comput. Phys. 324, 2016).
"""

from typing import Any

import numpy as np
from numba import types

from hjsolve.formulas.cache import helper
from hjsolve.formulas.pointers import at, local

# A node's record, kept together because the front jumps about in memory. VALUE is +inf until the node is accepted.
VALUE, FACTOR, PLACE, SPEED = range(4)
UNSEEN, CLOSED = -1.0, -2.0  # PLACE, for a node that is not in the heap
# The entries for one index of one axis: offsets to the neighbours (0 where there is none), and per source the
# cone's parts.
BEFORE, AFTER = 0, 1  # those two nodes away follow
SQUARE, HALF_SLOPE, TILT = range(3)


@helper
def _raise(keys: Any, nodes: Any, records: Any, width: int, place: int, key: float, node: int) -> None:
    """Put an entry in a four-way heap, at `place` or above."""
    while place > 0 and key < keys[(place - 1) >> 2]:
        parent = (place - 1) >> 2
        keys[place], nodes[place] = keys[parent], nodes[parent]
        records[nodes[place] * width + PLACE] = place
        place = parent
    keys[place], nodes[place] = key, node
    records[node * width + PLACE] = place


@helper
def _remove_least(keys: Any, nodes: Any, records: Any, width: int, size: int) -> None:
    """Drop the root of a heap that has `size` entries without it. Keys past the end are +inf."""
    key, node, place = keys[size], nodes[size], 0
    keys[size] = np.inf
    while 4 * place + 1 < size:
        first = 4 * place + 1
        a, b = first + (keys[first + 1] < keys[first]), first + 2 + (keys[first + 3] < keys[first + 2])
        child = a + (b - a) * (keys[b] < keys[a])
        keys[place], nodes[place] = keys[child], nodes[child]
        records[nodes[place] * width + PLACE] = place
        place = child
    if size:
        _raise(keys, nodes, records, width, place, key, node)


def march(
    shape: Any,
    inverse_spacing: Any,
    table: np.ndarray,  # the records
    width: int,
    labels: np.ndarray,  # each node's source, if there are several
    offsets: np.ndarray,
    cones: np.ndarray,
    heap_keys: np.ndarray,
    heap_nodes: np.ndarray,
    size: int,
    second_order: bool,
    budget: int,
) -> int:
    """Accept up to `budget` nodes, stopping early if the heap is nearly full, and return its size."""
    d, records, keys, nodes, steps = len(shape), at(table, 0), at(heap_keys, 0), at(heap_nodes, 0), at(offsets, 0)
    several, longest, per_axis = len(labels) > 0, offsets.shape[1], int(width > SPEED + 1)
    index, alpha, beta = local(types.int64), local(types.float64), local(types.float64)
    while size > 0 and budget > 0 and size + 2 * d + 4 < len(heap_keys):
        node, least = nodes[0], keys[0]
        size, budget, rest = size - 1, budget - 1, node
        _remove_least(keys, nodes, records, width, size)
        records[node * width + VALUE], records[node * width + PLACE] = least, CLOSED
        label, base = labels[node] if several else 0, records[node * width + FACTOR]
        cone_parts = at(cones, label * d * longest * 3)
        for k in range(d - 1, 0, -1):
            quotient = np.int64(np.uint64(rest) // np.uint64(shape[k]))
            index[k], rest = rest - quotient * shape[k], quotient
        index[0] = rest
        for direction in range(2 * d):
            axis, side = direction >> 1, direction & 1
            home = index[axis]
            near = node + steps[(axis * longest + home) * 4 + side]
            record = at(records, near * width)
            if record[PLACE] == CLOSED:
                continue
            moved = home + 2 * side - 1
            index[axis] = 0 if moved == shape[axis] else (shape[axis] - 1 if moved < 0 else moved)
            cone = 0.0
            for k in range(d):
                cone += cone_parts[(k * longest + index[k]) * 3 + SQUARE]
            cone = np.sqrt(cone)
            inverse_cone, lowest = 1.0 / cone, least
            # On each axis the upwind slope over s_k is alpha * change - beta, where factor = base + change.
            a, b, c = 0.0, 0.0, -1.0
            for k in range(d):
                step, part = at(steps, (k * longest + index[k]) * 4), at(cone_parts, (k * longest + index[k]) * 3)
                before, after = record[step[BEFORE] * width], record[step[AFTER] * width]
                if several:
                    before = before if labels[near + step[BEFORE]] == label else np.inf
                    after = after if labels[near + step[AFTER]] == label else np.inf
                upwind, speed = int(after < before), record[SPEED + k * per_axis]
                value, slope = min(before, after), part[HALF_SLOPE] * inverse_cone * speed
                alpha[k], beta[k] = 0.0, 0.0
                if value < np.inf:
                    lowest = min(lowest, value)
                    one, two = at(record, step[upwind] * width), at(record, step[2 + upwind] * width)
                    weight, slope = cone * inverse_spacing[k] * speed, slope * (1 - 2 * upwind)
                    if (
                        second_order
                        and two[VALUE] <= value
                        and not (several and labels[near + step[2 + upwind]] != label)
                    ):
                        alpha[k] = 1.5 * weight + slope
                        beta[k] = weight * (2.0 * (one[FACTOR] - base) - 0.5 * (two[FACTOR] - base)) - slope * base
                    else:
                        alpha[k], beta[k] = weight + slope, weight * (one[FACTOR] - base) - slope * base
                else:  # within a cell of where the slope changes sign, no upwind node shows it, so it is estimated
                    guess = slope * base + cone * part[TILT] * speed
                    c += guess * guess if abs(guess) * cone * inverse_spacing[k] * speed < 0.75 else 0.0
                a, b, c = a + alpha[k] * alpha[k], b + alpha[k] * beta[k], c + beta[k] * beta[k]
            index[axis] = home
            change = (b + np.sqrt(b * b - a * c)) / a
            for _ in range(d - 1):  # with no causal root, drop the axis whose neighbour is latest
                causal = True
                for k in range(d):
                    causal &= alpha[k] * change >= beta[k]
                if causal:
                    break
                latest, top = 0, -np.inf
                for k in range(d):
                    if alpha[k] > 0.0 and beta[k] / alpha[k] > top:
                        latest, top = k, beta[k] / alpha[k]
                c -= beta[latest] * beta[latest]
                alpha[latest], beta[latest], a, b = 0.0, 0.0, 0.0, 0.0
                for k in range(d):
                    a, b = a + alpha[k] * alpha[k], b + alpha[k] * beta[k]
                change = (b + np.sqrt(b * b - a * c)) / a
            factor = base + change
            key = cone * factor
            if not lowest < key < np.inf:  # the speed is too rough for the factoring
                key = least + 1.0 / (inverse_spacing[axis] * record[SPEED + axis * per_axis])
                factor = key * inverse_cone
            place = int(record[PLACE])
            if place < 0 or key < keys[place]:
                record[FACTOR] = factor
                if several:
                    labels[near] = label
                if place < 0:
                    place, size = size, size + 1
                _raise(keys, nodes, records, width, place, key, near)
    return size


def signature(dimension: int) -> Any:
    whole, real = types.int64, types.float64
    return whole(
        *(types.UniTuple(whole, dimension), types.UniTuple(real, dimension), real[::1], whole, types.int32[::1]),
        *(whole[:, :, ::1], real[::1], real[::1], whole[::1], whole, types.boolean, whole),
    )
