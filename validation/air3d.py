"""The Air3D pursuit game, against hj_reachability (the `bench` extra): do the tubes differ only within the bar?

    python validation/air3d.py [--tolerance 1] [--peer values.npy]

With --peer, the peer's values are read from that file if it exists, and else written to it.
"""

import argparse
from pathlib import Path

import numpy as np

BOUNDS, HORIZON = [(-6, 20), (-10, 10), (0, 2 * np.pi)], 2.8
TARGET = "sqrt(x1^2 + x2^2) - 5"


def peer(shape):
    import hj_reachability as reach

    box = reach.sets.Box(*np.transpose(BOUNDS))
    grid = reach.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    tube = reach.solver.backwards_reachable_tube
    settings = reach.SolverSettings.with_accuracy("very_high", hamiltonian_postprocessor=tube)
    values = np.linalg.norm(grid.states[..., :2], axis=-1) - 5
    return np.array(reach.step(settings, reach.systems.Air3d(), grid, 0.0, values, -HORIZON, progress_bar=False))


def ours(tolerance):
    import hjsolve as hj

    problem = hj.ControlProblem(
        ["-5 + 5*cos(x3) + b*x2", "5*sin(x3) - b*x1", "a - b"],
        controls={"a": (-1, 1)},  # the pursuer, who seeks the target
        disturbances={"b": (-1, 1)},
        data=TARGET,
        upper=TARGET,
        time=HORIZON,
        bounds=BOUNDS,
        periodic=[False, False, True],
    )
    return hj.solve(problem, points=[[8, 2, 3]], tolerance=tolerance, widen=False, budget=900)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tolerance", type=float, default=1.0, help="at one point, which sets the grid")
    parser.add_argument("--peer", type=Path)
    args = parser.parse_args()
    solution = ours(args.tolerance)
    shape = solution.nodes
    theirs = np.load(args.peer) if args.peer and args.peer.exists() else peer(shape)
    if args.peer:
        np.save(args.peer, theirs)
    differs = (solution.values < 0) != (theirs < 0)
    bars = solution.error(solution.grid.points()[differs.ravel()])
    print(f"Of {shape} nodes, {np.sum(solution.values < 0)} are in our tube, and {np.sum(theirs < 0)} in the peer's.")
    beyond = np.sum(abs(solution.values[differs]) > bars)
    print(f"The signs differ at {differs.sum()}, of which {beyond} are beyond the bar.")
    print(f"There the values differ by at most {abs(solution.values - theirs)[differs].max():.3g}.")
    print(f"The median bar there is {np.median(bars):.3g}, and {np.isinf(bars).sum()} are infinite.")


if __name__ == "__main__":
    main()
