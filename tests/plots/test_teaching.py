"""Characteristics, kinks, fronts, bands and sliders, checked against closed forms."""

import base64
import io
import json
import re
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import hjsolve as hj
from hjsolve.plots import slider


@pytest.fixture
def ax():
    return Figure().subplots()


def burgers(data, time=1, **more):
    return hj.InitialValueProblem("u_t + u_x^2/2 = 0", data=data, time=time, bounds=(-2, 2), **more)


def circle():
    return hj.solve(hj.InitialValueProblem("|p|", data="|x| - 0.3", time=0.4, bounds=[(-1, 1)] * 2), nodes=41)


def test_characteristics_fill_a_fan(ax):
    hj.solve(burgers("|x|"), nodes=21).plot(ax, characteristics=20)
    fan = [(x, t) for x, t in (line.get_data() for line in ax.lines) if abs(x[-1]) < 0.95 and t[-1] == 1]
    assert len(fan) >= 8 and ax.get_legend() is None
    for x, t in fan:
        assert x == pytest.approx(x[-1] * t, abs=0.02)


def test_characteristics_end_on_a_kink_that_moves_at_the_mean_speed(ax):
    hj.solve(burgers("min(x, 0)"), nodes=21).plot(ax, characteristics=20)
    *curves, (x, t) = (line.get_data() for line in ax.lines)
    assert ax.lines[-1].get_label() == "kinks" and np.nanmax(abs(x - t / 2)) < 0.005 and np.nanmax(t) == 1
    ends = [(x[-1], t[-1]) for x, t in curves if -0.5 < x[0] < 0.5 and t[0] == 0]
    assert len(ends) >= 4 and all(abs(x - t / 2) < 0.005 for x, t in ends)


def test_a_kink_is_born_where_characteristics_first_cross(ax):
    hj.solve(burgers("cos x", 2), nodes=21).plot(ax, show="characteristics")
    assert np.nanmin(ax.lines[-1].get_ydata()) == pytest.approx(1, abs=0.05)


def test_a_profile_shows_the_data_the_nodes_and_a_band_that_holds_the_solution(ax):
    hj.solve(burgers("x^2/2"), nodes=11, scheme="monotone").plot(ax, color="k", lw=3, xlim=(0, 1))
    (profile, data), (nodes, band) = ax.lines, ax.collections
    assert (profile.get_color(), profile.get_linewidth(), ax.get_xlim()) == ("k", 3, (0, 1))
    assert data.get_ydata() == pytest.approx(data.get_xdata() ** 2 / 2)
    assert nodes.get_offsets()[:, 0].tolist() == pytest.approx(np.linspace(-2, 2, 11))
    assert all(band.get_paths()[0].contains_point((x, x**2 / 4)) for x in (-1.5, 0.7, 1.1))
    assert ax.get_title() == "$u_{t}+u_{x}^{2}/2=0$"


def test_fronts_are_circles_from_the_first_time_on(ax):
    circle().plot(ax, show="fronts")
    radii = [np.hypot(*np.vstack(front.allsegs[0]).T).mean() for front in ax.collections]
    assert radii == pytest.approx(np.linspace(0.3, 0.7, 11), abs=0.005)


def test_one_level_several_times_surfaces_and_resolution(tmp_path):
    solution = circle()
    assert np.hypot(*solution.plot(levels=[0]).collections[0].allsegs[0][0].T) == pytest.approx(0.7, abs=0.005)
    assert sum(bool(ax.get_title()) for ax in solution.plot(time=[0, 0.2]).figure.axes) == 2
    assert solution.plot(show="surface").get_zlabel() == "$V$"
    solution.save(tmp_path / "a.png", dpi=30, figsize=(5, 4), cmap="magma")
    assert Image.open(tmp_path / "a.png").size == (150, 120)
    for options in ({"cmap": "none"}, {"levels": []}, {"time": [9]}, {"colour": "k"}, {"show": "ridge"}, {"at": 1}):
        with pytest.raises(hj.InputError):
            solution.plot(**options)


def test_a_slider_holds_a_picture_for_each_value_and_needs_no_network(monkeypatch):
    monkeypatch.setattr(slider, "STEPS", 2)
    over_time = hj.slider(burgers("cos x"), nodes=21)
    over_a = hj.slider(burgers("a cos x", parameters={"a": 1}), {"a": [0, 1]}, nodes=21)
    assert (over_time.values, over_a.values) == ((0, 0.5, 1), (0, 1))
    pictures = json.loads(re.search(r"pictures = (\[.*?\])", over_time.html)[1])
    assert len({Image.open(io.BytesIO(base64.b64decode(p.split(",")[1]))).tobytes() for p in pictures}) == 3
    assert "http" not in re.sub(r"base64,[^\"]*", "", over_time.html) and "srcdoc" in over_a._repr_html_()


def test_the_command_reaches_the_pictures(command, tmp_path):
    problem = ["solve", "-H", "u_t + a u_x = 0", "--parameters", "a=1", "--data", "sin x", "--time", "1"]
    problem += ["--bounds", "-2,2", "--nodes", "21"]
    assert command(*problem, "--plot", "a.png", "--show", "surface", "--draw", "dpi=20,figsize=[5,4]").status == 0
    assert Image.open(tmp_path / "a.png").size == (100, 80)
    assert command(*problem, "--plot", "a.html", "--slider", "a=0:1:2").status == 0
    assert 'values = ["0", "1"]' in (tmp_path / "a.html").read_text()
    assert "--plot" in command(*problem, "--show", "surface").err


@pytest.mark.skipif(not (shutil.which("latex") and shutil.which("dvipng")), reason="needs LaTeX")
def test_titles_under_usetex(tmp_path):
    problem = burgers("|x|").replace(equation="u_t + λ|u_x|^2/2 = a_b", parameters={"λ": 1, "a_b": 0})
    check = hj.check_viscosity(problem, "|x_1| - ½t + 0π^2")
    with matplotlib.rc_context({"text.usetex": True}):
        ax = check.plot(xticks=[], yticks=[], legend=False)
        ax.figure.savefig(tmp_path / "a.png")
    assert r"\lambda" in ax.get_title() and r"x\_1" in ax.get_title()
