"""The command, as a user meets it."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import hjsolve as hj
from hjsolve.cli import flags

FILE = Path(__file__).parent.parent / "data" / "problem.toml"
HARMONIC = ["-H", "p^2/2 - a*x^2/2", "--parameter", "a=1", "--data", "0", "--time", "3/2", "--bounds", "-2,2"]
CORNER = ["-H", "p^2/2", "--data", "abs(x)", "--time", "1", "--bounds", "-2,2", "--points", "0,0.5"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_a_problem_wholly_in_flags(command):
    ran = command("solve", *HARMONIC, "--points", "-1,1/2", "--tolerance", "1e-6", "--json")
    report = strict_json(ran.out)
    assert (ran.status, ran.err) == (0, "")
    assert max(report["errors"]) <= 1e-6
    assert report["values"] == pytest.approx(np.array([1, 0.25]) * np.tanh(1.5) / 2, abs=1e-6)


def test_flags_override_the_file_and_parameters_merge(command):
    ran = command("solve", FILE, "--data", "b*0 + b", "--parameters", "b=3", "--time", "2", "--point", "0", "--json")
    assert strict_json(ran.out)["values"] == pytest.approx([3 - 2 * 0.5])


def test_one_file_serves_three_commands(command):
    assert "within the tolerance 1e-06" in command("solve", FILE).out
    assert command("verify", FILE).out.startswith("CONFIRMED")
    assert strict_json(command("converge", FILE, "--json").out)["nodes"] == [40, 80, 160]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (["-1,1"], ["-1", "1"]),
        (["-1,1;0,2*pi"], [["-1", "1"], ["0", "2*pi"]]),
        (["-1,1", "0, 2"], [["-1", "1"], ["0", "2"]]),
        (['[[-1, 1], [0, "2*pi"]]'], [["-1", "1"], ["0", "2*pi"]]),
        (["[(0, 1)]"], [["0", "1"]]),
        (["(1 + 2)*(3 + 4), max(1, 2)"], ["(1 + 2)*(3 + 4)", "max(1, 2)"]),
        (["(1 + 2)"], ["(1 + 2)"]),
    ],
)
def test_lists_in_flags(text, expected):
    assert flags.given({"bounds": text}, flags.PROBLEM) == {"bounds": expected}


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["verify", *CORNER, "--formula", "abs(x) - t/2", "--tolerance", "1e-2"], 1, "REFUTED"),
        (["verify", *CORNER, "--claim", "hopf-lax", "--tolerance", "1e-12", "--nodes", "21"], 3, "INCONCLUSIVE"),
        (["solve", *CORNER, "--tolerance", "1e-17", "--budget", "0.5"], 3, "NOT REACHED"),
        (["solve"], 2, "Give a problem"),
        (["solve", "burger"], 2, "Did you mean 'burgers'"),
        (["solve", "none.toml"], 2, "none.toml"),
        (["solve", *CORNER, "--tolerence", "1"], 2, "--tolerance"),
        (["solve", *CORNER, "--nodes", "many"], 2, "nodes"),
        (["solve", *CORNER, "--parameter", "a"], 2, "NAME=VALUE"),
        (["solve", *CORNER, "--output", "none/a.npz"], 2, "no folder"),
        (["solve", *CORNER, "--plot", "a.csv"], 2, ".png"),
        (["solve", "ou-tail"], 2, "hjsolve estimate"),
        (["estimate", "burgers"], 2, "hjsolve solve"),
        (["converge", "burgers", "--executor", "bogus://"], 2, "scheduler"),
    ],
)
def test_exit_statuses(command, arguments, status, words):
    ran = command(*arguments)
    assert ran.status == status
    assert words in (ran.err if status == 2 else ran.out)
    assert status != 2 or ran.out == ""


@pytest.mark.parametrize(("error", "status"), [(KeyError("k"), 70), (hj.SolverError("blew up"), 3), (MemoryError(), 3)])
def test_no_failure_passes_for_a_refutation(command, monkeypatch, error, status):
    def broken(*_, **__):
        raise error

    monkeypatch.setattr(hj, "verify", broken, raising=False)
    ran = command("verify", "burgers")
    assert (ran.status, ran.out) == (status, "")
    assert "rror" in ran.err and "Traceback" not in ran.err


def test_ctrl_c_inside_a_compiled_call_is_an_interruption(command, monkeypatch):
    def compiled(*_, **__):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(hj, "solve", compiled)
    assert command("solve", "burgers") == (130, "", "Interrupted.\n")


def test_infinity_is_a_string_in_json(command):
    arguments = ["-H", "exp(p) - 1", "--source", "0", "--level", "0.5", "--bounds", "-1,2", "--points", "-0.5,1"]
    assert strict_json(command("solve", *arguments, "--json").out)["values"] == ["inf", pytest.approx(np.log(1.5))]


def test_an_estimate_in_flags(command):
    process = ["--drift", "-x", "--noise", "1", "--epsilon", "0.05", "--source", "0", "--time", "1"]
    event = ["--domain", "abs(x) - 1", "--event", "terminal", "--bounds", "-1.5,1.5"]
    report = strict_json(command("estimate", *process, *event, "--tolerance", "0.05", "--seed", "1", "--json").out)
    assert report["values"][0] == pytest.approx(hj.catalogue.get("ou-tail").exact(), abs=4 * report["errors"][0])


def test_files_are_written(command):
    ran = command("solve", "burgers", "--points", "0.25", "--plot", "a.png", "-o", "a.npz", "-o", "a.csv", "--json")
    assert hj.load("a.npz")().tolist() == strict_json(ran.out)["values"]
    assert np.loadtxt("a.csv", delimiter=",", skiprows=1)[2] == strict_json(ran.out)["values"][0]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_paths_in_the_picture(command):
    arguments = ["solve", "linear-speed", "--tolerance", "0.1", "--points", "1,1;1,7", "--plot", "a.svg"]
    for more in ([], ["--paths"]):
        assert command(*arguments, *more).status == 0
        assert ("#d62728" in Path("a.svg").read_text()) == bool(more)  # the red of a path


def test_the_catalogue_is_listed_and_written_out_but_over_nothing(command):
    assert [line.split()[0] for line in command("catalogue").out.splitlines()] == hj.catalogue.names()
    assert command("catalogue", "Harmonic", "-o", "mine.toml").status == 0
    assert hj.read_problem("mine.toml")[0].time == 1.5
    assert command("catalogue", "burgers", "-o", "mine.toml").status == 2
    assert Path("mine.toml").read_text() == command("catalogue", "harmonic").out


def test_a_changed_catalogue_problem_is_not_measured_against_the_old_answer(command):
    assert strict_json(command("converge", "nonconvex", "--time", "0.01", "--json").out)["exact"] is None


def test_the_demo(command):
    ran = command("demo")
    assert ran.status == 0
    assert [line.split(":")[0] for line in ran.out.splitlines() if line[:4].isupper() and ": " in line[:12]] == [
        "CONFIRMED",
        "CONFIRMED",
        "REFUTED",
    ]
    assert Path("hjsolve-demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["solve", "--help"], {"numpy", "sympy", "numba", "rich"}),
        (["solve", "burgers"], {"matplotlib", "scipy.optimize"}),
    ],
)
def test_nothing_needless_is_imported(python, arguments, unwanted):
    script = "import sys; from hjsolve.cli import main; assert main() == 0; print(*sys.modules)"
    out, err = python("-c", script, *arguments).communicate(timeout=120)
    assert "click" in out.split(), err
    assert not unwanted & set(out.split())


def test_a_closed_pipe_is_no_refutation(python):
    process = python("-m", "hjsolve", "catalogue")
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (141, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_solve_and_spares_the_file(tmp_path):
    import pty
    import subprocess

    (tmp_path / "kept.npz").write_text("precious")
    ours, theirs = pty.openpty()
    arguments = ["solve", "burgers-2d", "--nodes", "1500", "--time", "50", "--budget", "1e5", "-o", "kept.npz"]
    # A test runner in the background hands down SIGINT as ignored.
    script = (
        "import signal, sys; signal.signal(2, signal.default_int_handler); import hjsolve.cli as c; sys.exit(c.main())"
    )
    environment = os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stderr=theirs, cwd=tmp_path, env=environment
    ) as process:
        os.close(theirs)
        try:
            shown, limit = b"", time.monotonic() + 120
            while b"1500 x 1500" not in shown and time.monotonic() < limit:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130  # the solve itself would take hours
        finally:
            process.kill()
            os.close(ours)
    assert b"1500 x 1500" in shown
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_check_and_map(command):
    corner = ["-H", "p^2/2", "--data", "abs(x)", "--time", 1, "--bounds", "-2,2", "--formula", "abs(x) - t/2"]
    failed = command("check", *corner, "--plot", "kink.png", "-o", "kink.npz", "-o", "kink.csv")
    assert failed.status == 1 and "kink" in failed.out
    assert hj.load("kink.npz").failures[0].where == "kink"
    assert command("check", *corner, "--side", "Subsolution").status == 0
    mapped = command("map", *corner, "--shape", "2,5", "--json", "-o", "map.npz")
    assert mapped.status == 0 and [row[2] for row in json.loads(mapped.out)["verdicts"]] == ["refuted"] * 2
    assert hj.load("map.npz").verdicts[0, 0] == "confirmed"
