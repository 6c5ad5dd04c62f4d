"""An array as the claim of `verify`."""

import numpy as np
import pytest
from helpers import BURGERS, burgers

import hjsolve as hj
from hjsolve.cli import main

SMOOTH = hj.InitialValueProblem(**BURGERS, time=0.05)


@pytest.mark.parametrize("count", [7, 6000])
def test_every_node_counts_and_nothing_between_them(count):
    x = np.linspace(-1, 1, count, endpoint=False)
    values = burgers(x, 0.05)
    assert hj.verify(SMOOTH, values, tolerance=1e-5).verdict == "confirmed"
    values[5] += 3e-5
    verdict = hj.verify(SMOOTH, formula=values, tolerance=1e-5)
    assert verdict.verdict == "refuted" and verdict.points[verdict.worst] == pytest.approx(x[5])
    assert len(verdict.points) < 20 and verdict.plot().has_data()
    assert hj.verify(SMOOTH, values, tolerance=1e-5, points=x[:3]).verdict == "confirmed"


def test_values_outside_the_domain_are_ignored():
    radius = np.hypot(*np.meshgrid(*[np.linspace(-1.1, 1.1, 12)] * 2))
    values = np.where(radius <= 1, 1 - radius, np.nan)
    assert hj.verify(hj.catalogue.get("disc").problem, values, tolerance=0.02).verdict == "confirmed"


def test_the_command_reads_it_from_a_file(tmp_path):
    np.savetxt(tmp_path / "u.csv", abs(np.linspace(-2, 2, 21)) - 1 / 2)
    (tmp_path / "a.toml").write_text(
        hj.catalogue.get("shock").text.partition("[options]")[0] + '[options]\nformula = "u.csv"'
    )
    assert main(["verify", "rarefaction", "--claim", str(tmp_path / "u.csv")]) == 1
    assert main(["verify", str(tmp_path / "a.toml")]) == 1


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.zeros((4, 4)), {}, "shape"),
        ([0, np.nan, 0, 0], {}, "NaN at x = -0.5"),
        (np.zeros(4), {"points": [0.1]}, "no node"),
    ],
)
def test_bad_arrays(values, options, words):
    with pytest.raises(hj.InputError, match=words):
        hj.verify(SMOOTH, values, **options)
