"""Likely slips get the remedy."""

from concurrent.futures import Executor, Future

import pytest

import hjsolve as hj
from hjsolve import executors

CONE = ["-H", "p^2/2", "--data", "|x|", "--time", "1"]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["solve", *CONE, "--bounds", "-2", "2"], "--bounds -2,2"),
        (["solve", "--bounds", "-pi", "pi", "-1", "1", *CONE], '--bounds "-pi,pi;-1,1"'),
        (["check", *CONE, "--bounds", "-2,2", "--formula", "mine.csv"], "name of a file"),
    ],
)
def test_flags(command, words, remedy):
    ran = command(*words)
    assert ran.status == 2 and remedy in ran.err


def test_a_wrong_call_names_the_class_that_was_called():
    with pytest.raises(TypeError, match="^TerminalValueProblem takes only its hamiltonian by position.* data="):
        hj.TerminalValueProblem("p", "x", 1, (0, 1))
    with pytest.raises(hj.InputError, match="Did you mean 'bounds'"):
        hj.InitialValueProblem("p", bound=(0, 1))


class Idle(Executor):
    def submit(self, job, /, *arguments, **options):
        return Future()


@pytest.mark.parametrize(
    "ask",
    [
        lambda **options: hj.converge(hj.catalogue.get("burgers").problem, nodes=[10, 20, 40], **options),
        lambda **options: hj.sweep(hj.catalogue.get("burgers").problem, {"time": [1, 2]}, **options),
        lambda **options: hj.claim_map(hj.catalogue.get("burgers").problem, "hopf-lax", **options),
        lambda **options: hj.estimate(hj.catalogue.get("poisson-tail").problem, **options),
    ],
)
def test_the_budget_ends_the_wait_for_workers(ask, monkeypatch):
    monkeypatch.setattr(executors, "STARTING_SECONDS", 0)
    with pytest.raises(hj.SolverError, match="No worker.* in [01] s"):
        ask(executor=Idle(), budget=0.5)
