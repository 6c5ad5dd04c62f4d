"""What a discount, an obstacle or a boundary condition adds to a step in time."""

import time

import numpy as np
from timing import row, table

import hjsolve as hj
from hjsolve import work

TERMS = {
    "discount": {"discount": " + u/2"},
    "obstacle": {"lower": "-0.5 + x1/10"},
    "moving obstacle": {"lower": "-0.5 + x1/10 - t"},
    "`dirichlet`": {"dirichlet": "0"},
    "`neumann`": {"neumann": "0"},
}


def step_seconds(d, nodes, discount="", clock=time.perf_counter, **terms):
    """The median time between the reports of progress, of which there is one a step."""
    H = " + ".join(f"p{k + 1}^2/2" for k in range(d)) + discount
    data = "*".join(f"cos(pi*x{k + 1}/2)" for k in range(d))
    problem = hj.InitialValueProblem(H, data=data, time=24 / nodes, bounds=[(-1, 1)] * d, **terms)
    options = {} if {"dirichlet", "neumann"} & set(terms) else {"widen": False}
    moments = []
    with work.listening(lambda label, _: moments.append(clock()) if label.startswith("weno5") else None):
        hj.solve(problem, nodes=nodes, scheme="weno5", **options)
    return float(np.median(np.diff(moments)))


def added_by_terms(d, nodes, repeats=3, **options):
    """A plain step's time, and the share that each term adds. They take turns, so that a slow spell hits all."""
    cases = [{}, *TERMS.values()]
    plain, *others = np.min([[step_seconds(d, nodes, **options, **case) for case in cases] for _ in range(repeats)], 0)
    return plain, [seconds / plain - 1 for seconds in others]


def terms():
    table("Grid", "A plain step", *TERMS)
    for d, nodes in ((2, 512), (3, 96)):
        plain, added = added_by_terms(d, nodes)
        row(f"{nodes}^{d}", f"{1e3 * plain:.1f} ms", *(f"{share:+.0%}" for share in added))
