"""How often the error bars cover the true error, and how much larger they are, over seeded random draws.

    python validation/error_bars.py [--draws 1500] [--seed 0] [--family NAME] [--misses]

A draw is one problem, one scheme, one grid (or, half the time, one tolerance) and one point. A third of the points
are put within three cells of where the computed solution bends most, which is a kink if it has one.
"""

import argparse
import collections

import numpy as np
from families import FAMILIES

import hjsolve as hj


def pick_point(random, draw, solution):
    problem, grid = draw.problem, solution.grid
    with np.errstate(invalid="ignore"):
        bend = sum(
            abs(np.roll(solution.values, 1, k) + np.roll(solution.values, -1, k) - 2 * solution.values)
            for k in range(grid.dimension)
        )
    inner = np.pad(np.nan_to_num(bend, posinf=0)[(slice(1, -1),) * grid.dimension], 1)
    sharpest, at_kink = grid.point(np.array(np.unravel_index(np.argmax(inner), grid.shape))), random.random() < 1 / 3
    for attempt in range(10_000):
        point = random.uniform(problem.box.lower, problem.box.upper)
        point = sharpest + random.uniform(-3, 3, grid.dimension) * grid.spacing if at_kink and attempt < 20 else point
        inside = problem.box.holds(point) and (problem.domain is None or problem.domain.interior(point))
        if inside and np.linalg.norm(point) < draw.within:
            return point
    raise RuntimeError("no point found")


def one_draw(seed, families):
    random = np.random.default_rng(seed)
    weights = np.array([FAMILIES[family] for family in families], float)
    family = families[random.choice(len(families), p=weights / weights.sum())]
    draw = family(random)
    scheme = draw.schemes[random.integers(len(draw.schemes))]
    nodes, tolerance = (np.exp(random.uniform(*np.sort(np.log(ends)))) for ends in (draw.nodes, draw.tolerances))
    solution, how = hj.solve(draw.problem, nodes=int(nodes), scheme=scheme), f"nodes={int(nodes)}"
    point = pick_point(random, draw, solution)
    if random.random() < 0.5 and scheme != "monotone":
        solution = hj.solve(draw.problem, points=[point], tolerance=tolerance, scheme=scheme, budget=3)
        how = f"tolerance={tolerance:.1e} ({solution.nodes[0]} nodes)"
    error, bar = abs(solution([point])[0] - draw.exact(point)), solution.error([point])[0]
    return family.__name__, error, bar, f"seed {seed}: {family.__name__} {solution.scheme} {how} at {point}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--family", default="")
    parser.add_argument("--misses", action="store_true", help="print each draw whose bar is too small")
    args = parser.parse_args()
    families, ratios = [f for f in FAMILIES if args.family in f.__name__], collections.defaultdict(list)
    for seed in range(args.seed, args.seed + args.draws):
        name, error, bar, label = one_draw(seed, families)
        ratios[name].append(bar / max(error, 1e-15))  # the answers themselves are rounded
        if args.misses and bar < error - 1e-15:
            print(f"{label}: error {error:.2e}, bar {bar:.2e}", flush=True)
    print(
        "| Family | Draws | Covered | Median bar / error | Least bar / error | Infinite bars "
        "|\n|---|---|---|---|---|---|"
    )
    for name, found in [*sorted(ratios.items()), ("all", sum(ratios.values(), []))]:
        r = np.array(found)
        print(
            f"| {name.replace('_', ' ')} | {len(r)} | {np.mean(r >= 1):.1%} | {np.median(r):.1f} | "
            f"{r.min():.2f} | {np.isinf(r).sum()} |"
        )


if __name__ == "__main__":
    main()
