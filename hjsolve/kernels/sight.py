"""Which points of the plane see each other past a set of line segments."""

from numba import types

_TABLE = types.float64[:, ::1]
SIGNATURE = types.void(_TABLE, _TABLE, _TABLE, _TABLE, types.float64, types.boolean[:, ::1])


def visible(points, starts, ends, heights, slack, sees):  # type: ignore[no-untyped-def]
    """Fill `sees` above its diagonal. `heights` holds each point's signed distance from each segment's line.

    A line of sight is blocked by a segment that it crosses or meets at an end, but not by one that it starts on.
    """
    for i in range(len(points)):
        for j in range(i + 1, len(points)):
            dx, dy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            near, is_clear = slack * (abs(dx) + abs(dy)), True
            for k in range(len(starts)):
                here, there = heights[i, k], heights[j, k]
                if (here > slack and there < -slack) or (here < -slack and there > slack):
                    first = dx * (starts[k, 1] - points[i, 1]) - dy * (starts[k, 0] - points[i, 0])
                    second = dx * (ends[k, 1] - points[i, 1]) - dy * (ends[k, 0] - points[i, 0])
                    if min(first, second) <= near and max(first, second) >= -near:
                        is_clear = False
                        break
            sees[i, j] = is_clear
