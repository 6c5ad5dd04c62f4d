"""Time the Air3D pursuit game beside hj_reachability: WENO5, RK3 and CFL 0.75 on the same fixed box, in float64.

    pip install ".[bench]"
    python benchmarks/air3d.py

Ours includes reading the problem and deriving H. Neither side includes compilation or error bars.
"""

import hj_reachability as reach
import jax
import numpy as np
from run import RK3, best, row, table

import hjsolve as hj

jax.config.update("jax_enable_x64", True)

SHAPES = ((51, 40, 50), (76, 60, 75))  # the first is that of the peer's own example
PATH = hj.catalogue.get("air3d").path


def ours(shape):
    return lambda: hj.solve(hj.read_problem(PATH)[0], nodes=shape, widen=False, **RK3).values


def theirs(shape):
    problem = hj.read_problem(PATH)[0]
    box = reach.sets.Box(problem.box.lower, problem.box.upper)
    grid = reach.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    tube = reach.solver.backwards_reachable_tube
    settings = reach.SolverSettings.with_accuracy("very_high", hamiltonian_postprocessor=tube)
    start, game = jax.numpy.linalg.norm(grid.states[..., :2], axis=-1) - 5, reach.systems.Air3d()
    return lambda: np.asarray(reach.step(settings, game, grid, 0.0, start, -problem.time, progress_bar=False))


def air3d():
    table("Air3D, same scheme", "hjsolve", "hj_reachability", "Times faster", "Nodes whose signs differ")
    for shape in SHAPES:
        (seconds, values), (peer_seconds, peer_values) = best(ours(shape), 3), best(theirs(shape), 1)
        differing = np.mean((values < 0) != (peer_values < 0))
        cells = f"{seconds:.2f} s", f"{peer_seconds:.1f} s", f"{peer_seconds / seconds:.1f}", f"{differing:.2%}"
        row(" x ".join(map(str, shape)), *cells)


if __name__ == "__main__":
    air3d()
