"""Marching from sources between the nodes, against the closed form for a speed that is linear in x1."""

import numpy as np
import pytest

import hjsolve as hj

BOUNDS = [[-1.3, 1.3], [-1, 1]]


def ramp(slope, sources):
    return hj.StationaryProblem(f"(2 + {slope}*x1)*sqrt(p1^2 + p2^2)", level=1, source=sources, bounds=BOUNDS)


@pytest.mark.parametrize(
    ("slope", "sources", "nodes", "point"),
    [
        (-0.168784433, [[0.07451845, -0.69783599], [-0.16970924, 0.33887666]], 303, [0.56478199, 0.28870854]),
        (-0.217957353, [[0.05952245, 0.63543359], [0.23994518, 0.00501978]], 51, [-0.6342145, -0.19247452]),
    ],
)
def test_the_bar_holds_where_three_grids_agree_by_accident(slope, sources, nodes, point):
    y, starts = np.array(point), np.array(sources)
    stretch = slope**2 * np.sum((y - starts) ** 2, axis=1) / (4 * (2 + slope * y[0]) * (2 + slope * starts[:, 0]))
    exact = np.min(2 * np.arcsinh(np.sqrt(stretch))) / abs(slope)
    solution = hj.solve(ramp(slope, sources), nodes=nodes, points=[point])
    error = abs(solution()[0] - exact)
    assert error <= solution.errors[0] <= 20 * error


def test_a_source_on_the_nodes_of_every_grid_has_no_such_term():
    assert "placement" not in hj.solve(ramp(0.3, [0, 0]), nodes=65).error_terms
