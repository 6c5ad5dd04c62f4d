"""Problem files and array files as people and spreadsheets save them."""

import random
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hjsolve as hj
from hjsolve.files import problems

KEPT = Path(__file__).parent.parent / "data" / "problem.toml"
TEXT = KEPT.read_text(encoding="utf-8")
TABLE = np.array([[0.5, -1.25, 2.0], [1500.0, 0.0, 3e-5], [4.0, 5.5, -6.0], [7.0, 8.0, 9.75]])
ROWS = ["0.5,-1.25,2", "1500,0,3E-05", "4,5.5,-6", "7,8,9.75"]
CLEAN = "\n".join(ROWS) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def reader(content):
        path = tmp_path / "problem.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return hj.read_problem(path)

    return reader


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("initial", "Initial").replace("[problem]", "[Problem]").replace("time =", "TIME\xa0="),
        TEXT.replace("[-1, 1]", "[[-1, 1]]"),
        ("# caf\xe9\n" + TEXT.replace("π·", "pi*").replace("²", "^2").replace("−", "-")).encode("cp1252"),
    ],
    ids=range(11),
)
def test_every_way_of_saving_gives_the_same_problem(read, content):
    problem, options = read(content)
    assert (problem.kind, problem.time, problem.box.periodic, str(problem.box)) == ("initial", 0.05, (True,), "[-1, 1)")
    assert problem.hamiltonian(0.0, 3.0) == 8
    assert problem.data.at([1 / 3]) == pytest.approx(-0.5)
    assert (options["tolerance"], options["nodes"]) == (1e-6, [40, 80, 160])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tolerance", "tolerence", "Did you mean 'tolerance'"),
        ("hamiltonian", "hamiltonain", "Did you mean 'hamiltonian'"),
        ("[options]", "[option]", "Did you mean 'options'"),
        ("[options]", "", r"belongs in \[options\]"),
        ("[problem]", "", r"belongs in \[problem\]"),
        ('"initial"', '"intial"', "Did you mean 'initial'"),
        ('"initial"', "“initial”", "curly"),
        ('kind = "initial"', "", "needs a `kind`"),
        ("periodic = true", "periodic = True", "lower case"),
        ("periodic = true", "level = 1", "takes no `level`"),
        ("periodic = true", "Time = 1", "twice"),
        ('"1/20"', "0,05", "with a point"),
        ('"1/20"', "2024-01-02", "finite number"),
        ('"1/20"', "[" * 3000 + "]" * 3000, "nested"),
        ("[40, 80, 160]", "40.5", "whole number"),
        ("1e-6", "nan", "tolerance"),
        ("# ", "#" * problems.MAX_BYTES, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(read, old, new, words):
    assert old in TEXT
    with pytest.raises(hj.InputError, match=words):
        read(TEXT.replace(old, new, 1))


def test_a_formula_in_a_code_page_is_not_guessed_at(read):
    with pytest.raises(hj.InputError, match="UTF-8"):
        read(TEXT.replace("π·", "pi*").replace("−", "-").encode("cp1252"))


def test_what_is_no_problem_file_is_refused(tmp_path):
    np.save(tmp_path / "binary.npy", np.zeros(9))
    (tmp_path / "empty").touch()
    for name, words in [("none", "No such"), (".", "folder"), ("binary.npy", "not a text"), ("empty", r"\[problem\]")]:
        with pytest.raises(hj.InputError, match=words):
            hj.read_problem(tmp_path / name)


def test_fuzzed_files_give_a_problem_or_our_own_error(read):
    values = '0|-1|2.5|1e308|nan|-inf|true|""|"x"|"1/0"|"a.csv"|[]|[[]]|[1]|[[1, 2], [3]]|["x", 1]|[[0, 1], [0, 1]]|{}'
    values = [
        *values.split("|"),
        "{a = 1}",
        "{a = []}",
        "{x = {b = 1}}",
        "[{a = 1}]",
        "07:32:00",
        "9" * 400,
        '"\\u0000.npy"',
    ]
    keys = [*problems.PROBLEM, *problems.OPTIONS]
    rng, accepted = random.Random(3), 0
    samples = [TEXT, *(hj.catalogue.get(name).text for name in hj.catalogue.names())]
    for _ in range(1500):
        lines = rng.choice(samples).split("\n")
        for _ in range(rng.randrange(1, 3)):
            k = rng.randrange(len(lines))
            key, value, cut = lines[k].partition("=")[0], rng.choice(values), rng.randrange(len(lines[k]) + 1)
            mutants = [
                f"{rng.choice(keys)} = {value}",
                lines[k][:cut] + chr(rng.randrange(128)) + lines[k][cut + 1 :],
                "",
            ]
            lines[k] = f"{key} = {value}" if "=" in lines[k] and rng.random() < 0.7 else rng.choice(mutants)
        try:
            accepted += read("\n".join(lines))[0].dimension > 0
        except hj.InputError:
            continue
    assert accepted > 100


@pytest.fixture
def array(tmp_path):
    """The array that a problem file gets from a file in a folder beside it."""
    (tmp_path / "in").mkdir()

    def reader(content=None, name="a.csv", bounds="[[0, 3], [0, 1]]", key="data"):
        if content is not None:
            (tmp_path / "in" / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        lines = {"kind": '"initial"', "hamiltonian": '"0"', "data": "0", "time": "1", "bounds": bounds}
        lines[key] = f'"in/{name}"'
        (tmp_path / "p.toml").write_text("[problem]\n" + "".join(f"{k} = {v}\n" for k, v in lines.items()))
        found = hj.read_problem(tmp_path / "p.toml")[0].arguments
        return found["parameters"]["c"] if key == "parameters.c" else found[key]

    return reader


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", "|"),
        CLEAN.replace("-1", "−1"),
        CLEAN.replace("\n", ",,\n\n,,,,\n"),
        "".join(f",{row}\n" for row in ROWS),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "".join('"' + row.replace(";", '","') + '"\n' for row in GERMAN.split()),
        "Speed in m/s in 2024,,\n\na,b,c\n" + CLEAN,
        ("H\xf6he;;\n" + GERMAN).encode("cp1252"),
        "# made by savetxt, 3 columns\n" + CLEAN,
        ",0,1,2\n" + "".join(f"{k},{row}\n" for k, row in enumerate(ROWS)),
        "x1/x2,0,0.5,1\n" + "".join(f"{k}.0,{row}\n" for k, row in enumerate(ROWS)),
        ",a,b,c\n" + "".join(f"row {k},{row}\n" for k, row in enumerate(ROWS)),
        "x1,a,b,c\n" + "".join(f"{k},{row}\n" for k, row in enumerate(ROWS)),
        "a,b,c\n-,m,m\n" + CLEAN,
        "x1,x2,g\n" + "".join(f"{i},{j / 2},{TABLE[i, j]}\n" for j in range(3) for i in range(4)),
    ],
    ids=range(22),
)
def test_a_table_is_read_however_it_was_saved(array, content):
    assert np.array_equal(array(content), TABLE)


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n-1.25\n2\n3\n",
        "0.5,-1.25,2,3",
        "g\n0,5\n-1,25\n\n2\n3\n",
        "0,5;-1,25;2;3\n",
        "x,g\n0,0.5\n0.333,-1.25\n0.667,2\n1,3\n",
        ",0\n0,0.5\n1,-1.25\n2,2\n3,3\n",
    ],
)
def test_a_row_or_column_is_read_on_a_line(array, content):
    assert array(content, bounds="[0, 1]").tolist() == [0.5, -1.25, 2, 3]


@pytest.mark.parametrize(
    ("content", "bounds", "words"),
    [
        (CLEAN.replace("5.5", ""), None, "line 3, column 2 is empty"),
        (CLEAN.replace("5.5", "#N/A"), None, "line 3, column 2"),
        (CLEAN.replace("0.5,", "oops,"), None, "line 1, column 1"),
        (CLEAN.replace(",-6", ""), None, "line 3 has 2"),
        (CLEAN.replace("1500", '"1,500"'), None, "one decimal mark"),
        (CLEAN + "Total,1,2\n", None, "line 5"),
        ("1.500;2\n3;4.250\n", None, "thousands"),
        ("0,1,2\n" + CLEAN, None, "may be labels"),
        ("x,g\n0,\n0.5,\n1,\n", "[0, 1]", "'g' is empty"),
        ("0,0,1.5\n0,7,2\n3,0,3\n3,7,4\n", None, "evenly spaced"),
        ("title\n", None, "no numbers"),
        ("NaN\n1\n2\n", "[0, 1]", "line 1"),
        ("#DIV/0!\n1\n2\n", "[0, 1]", "line 1"),
        ("0,5\n1,25\n2,75\n", "[0, 1]", "decimal marks or separators"),
        ("0,1.5\n0.1,2.5\n1,3.5\n", "[0, 1]", "evenly spaced"),
        (CLEAN, "[[0, 1], [0, 1], [0, 1]]", r"\.npy"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(array, content, bounds, words):
    with pytest.raises(hj.InputError, match=words):
        array(content, bounds=bounds or "[[0, 3], [0, 1]]")


def test_masks_and_parameters_come_from_files(array):
    for content in ("0,1\n1,1\n", "FALSE,TRUE\nTRUE,TRUE\n"):
        mask = array(content, key="domain")
        assert (mask.dtype, mask.tolist()) == (bool, [[False, True], [True, True]])
    assert np.array_equal(array(CLEAN, key="parameters.c"), TABLE)


def test_numpy_files(array, tmp_path):
    np.save(tmp_path / "in/a.npy", np.asfortranarray(TABLE))
    np.savez(tmp_path / "in/one.npz", TABLE)
    np.savez_compressed(tmp_path / "in/two.npz", g=TABLE, other=-TABLE)
    for name in ("a.npy", "one.npz", "two.npz:g"):
        assert np.array_equal(array(name=name), TABLE)

    np.save(tmp_path / "in/objects.npy", np.array([{}, {}]))
    np.save(tmp_path / "in/text.npy", TABLE.astype(str))
    (tmp_path / "in/cut.npy").write_bytes((tmp_path / "in/a.npy").read_bytes()[:-9])
    with zipfile.ZipFile(tmp_path / "in/alien.npz", "w") as archive:
        archive.writestr("a.txt", "words")
    refusals = {
        "two.npz": "Name one",
        "objects.npy": "Python objects",
        "text.npy": "real numbers",
        "cut.npy": "damaged",
    }
    for name, words in (refusals | {"alien.npz": "damaged", "none.npy": "No such", "a.xlsx": "as CSV"}).items():
        with pytest.raises(hj.InputError, match=words):
            array(name=name)


def test_fuzzed_tables_give_an_array_or_our_own_error(array):
    rng, accepted = random.Random(4), 0
    for _ in range(600):
        letters = list(rng.choice([CLEAN, GERMAN, "x,g\n0,1\n1,2\n", "1\n2\n"]))
        for _ in range(rng.randrange(4)):
            k = rng.randrange(len(letters))
            letters[k : k + rng.randrange(3)] = rng.choice([*',;\t\n "#.-e9x', "e999"])
        try:
            accepted += np.isfinite(array("".join(letters), bounds=rng.choice(["[0, 1]", "[[0, 1], [0, 1]]"]))).all()
        except hj.InputError:
            continue
    assert accepted > 60
