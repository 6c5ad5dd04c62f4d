"""The Air3D pursuit game, against hj_reachability (the `bench` extra): do the tubes differ only within the bar?

    python validation/air3d.py [--nodes 51 40 50]

Both stay on the box, with their most accurate default schemes. The exit status is 1 if a difference exceeds its bar.
"""

import argparse

import hj_reachability as reach
import numpy as np

import hjsolve as hj

BUDGET = 1800  # seconds, for the bars


def peer(problem, shape):
    box = reach.sets.Box(problem.box.lower, problem.box.upper)
    grid = reach.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    tube = reach.solver.backwards_reachable_tube
    settings = reach.SolverSettings.with_accuracy("very_high", hamiltonian_postprocessor=tube)
    values = np.linalg.norm(grid.states[..., :2], axis=-1) - 5
    return np.array(reach.step(settings, reach.systems.Air3d(), grid, 0.0, values, -problem.time, progress_bar=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, nargs=3, default=[51, 40, 50])
    problem, shape = hj.catalogue.get("air3d").problem, tuple(parser.parse_args().nodes)
    solution, theirs = hj.solve(problem, nodes=shape, widen=False, budget=BUDGET), peer(problem, shape)
    ours = solution.values
    differs = (ours < 0) != (theirs < 0)
    gaps, bars = abs(ours - theirs)[differs], solution.error(solution.grid.points()[differs.ravel()])
    print(f"Of {ours.size} nodes, {np.sum(ours < 0)} are in our tube, and {np.sum(theirs < 0)} in the peer's.")
    print(f"The signs differ at {differs.sum()}. There the values differ by at most {gaps.max():.3g},")
    print(f"and by at most {np.max(gaps / bars):.2f} of the bar, whose median is {np.median(bars):.3g}.")
    print(f"Of those bars, {np.isinf(bars).sum()} are infinite.")
    return int(np.any(gaps > bars))


if __name__ == "__main__":
    raise SystemExit(main())
