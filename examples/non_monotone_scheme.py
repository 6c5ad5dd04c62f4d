"""A consistent, stable scheme that is not monotone can converge to the wrong solution.

Upwinding by the sign of the mean slope (Roe's choice) never opens the corner of |x| under H = p^2/2.
"""

import matplotlib.pyplot as plt
import numpy as np

import hjsolve as hj


def roe(nodes):
    x, h = np.linspace(-2, 2, nodes, retstep=True)
    values, steps = abs(x), nodes
    for _ in range(steps):
        slopes = np.pad(np.diff(values) / h, 1, mode="edge")
        behind, ahead = slopes[:-1], slopes[1:]
        values = values - np.where(behind + ahead > 0, behind, ahead) ** 2 / 2 / steps
    return x, values


entry, grids = hj.catalogue.get("rarefaction"), [21, 41, 81, 161, 321]
study = hj.converge(entry.problem, nodes=grids, exact=entry.reference, scheme="monotone")
errors = [abs(values - entry.exact(x)).max() for x, values in map(roe, grids)]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
x, values = roe(41)
left.plot(x, entry.exact(x), color="black", label="viscosity solution")
left.plot(x, hj.solve(entry.problem, nodes=41, scheme="monotone").values, ".", label="monotone")
left.plot(x, values, ".", color="C3", label="Roe's upwinding")
left.set(xlabel="$x$", ylabel="$V$", title="On 41 nodes")
left.legend(fontsize="small")
study.plot(right).plot(4 / (np.array(grids) - 1), errors, "o-", color="C3", label="Roe's upwinding")
right.set_title("Refinement does not help")
right.legend(fontsize="small")
figure.savefig("non_monotone_scheme.png", dpi=90)

print(f"Max error on {grids[-1]} nodes: monotone {study.errors[-1]:.3f}, Roe's upwinding {errors[-1]:.3f}.")
assert study.errors[-1] < 0.02 and errors[-1] > 0.49
