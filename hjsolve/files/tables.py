"""Arrays from CSV files as spreadsheets save them. A file that can be read in two ways is refused, not guessed at."""

import csv
import re
from pathlib import Path

import numpy as np

from hjsolve.errors import InputError
from hjsolve.files.reading import read_text
from hjsolve.model.grid import Box

MAX_BYTES = 100_000_000
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A cell that was meant as a value, so that a damaged first row is not taken for a header.
_VALUE_LIKE = re.compile(r"[^\w]*[0-9]|#[A-Z/0]+[!?]?$|[-+]?(nan|n/?a|null|none|inf|infinity|∞|-+|\?)$", re.IGNORECASE)
_TRUTH = {"true": "1", "false": "0"}
Line = tuple[int, list[str]]  # its number in the file, and its cells


def read_table(path: Path, box: Box) -> np.ndarray:
    """One row or column on a line; in the plane, a row for each x1 and a column for each x2."""
    if box.dimension > 2:
        raise InputError(f"Cannot use {path}: a CSV file holds at most two axes. Save the array as .npy.")
    lines = read_text(path, MAX_BYTES).replace("−", "-").split("\n")
    lines = ["" if re.match(r'\s*"?(#\s|#[a-z#]|#$|sep=)', line) else line for line in lines]
    readings, failures = [], []
    for separator in _separators(lines, box.dimension):
        try:
            readings.append(_shaped(_body(_cells(lines, separator), separator, box), separator, box))
        except (InputError, csv.Error) as error:
            failures.append(error)
    if not readings:
        raise InputError(f"Cannot read {path}: {failures[0]}")
    if any(not np.array_equal(readings[0], other) for other in readings[1:]):
        raise InputError(f"Cannot read {path}: its commas may be decimal marks or separators. Write decimal points.")
    return readings[0]


def _separators(lines: list[str], dimension: int) -> list[str]:
    """Those that the rows of numbers hold, the likeliest first. A line break stands for a single column."""
    numeric = [line.strip() for line in lines if re.search("[0-9]|true|false", line, re.IGNORECASE)]
    probe = "".join(numeric[len(numeric) // 2 :][:20])
    found = [separator for separator in "\t;|, " if separator in probe]
    return found + ["\n"] * (dimension == 1 or not found)


def _cells(lines: list[str], separator: str) -> list[Line]:
    """The rows that are not empty, without the columns that are empty at either side."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter="\x1f" if separator == "\n" else separator, skipinitialspace=separator != " ")
    rows = []
    for row in reader:
        cells = [_TRUTH.get(cell.strip().lower(), cell.strip()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((reader.line_num, cells))
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows]


def _is_header(cells: list[str]) -> bool:
    return not any(_VALUE_LIKE.match(cell) for cell in cells if cell != "-" or len(cells) == 1)


def _body(rows: list[Line], separator: str, box: Box) -> list[Line]:
    """The rows without titles, headers and labels."""
    header: list[str] = []
    while rows and _is_header(rows[0][1]):
        header, rows = rows[0][1], rows[1:]
    if not rows:
        raise InputError("it holds no numbers.")
    if len(rows) > 2 and not rows[0][1][0] and not _VALUE_LIKE.match(rows[1][1][0]):
        header, rows = rows[0][1], rows[1:]
    if separator != " " and len(header) > (width := max(len(cells) for _, cells in rows)):
        raise InputError(f"the column {header[width][:40]!r} is empty. Fill it, or delete its heading.")
    top, side = rows[0][1], [cells[0] for _, cells in rows]
    named = all(cell and not _VALUE_LIKE.match(cell) for cell in side)
    if named or (len(header) > 1 and header[0].lower() in ("", "x", "x1", "index") and _labels(side, box, 0)):
        return [(number, cells[1:] or [""]) for number, cells in rows]
    if not _VALUE_LIKE.match(top[0]) and _labels(side[1:], box, 0) and (len(top) == 2 or _labels(top[1:], box, -1)):
        return [(number, cells[1:]) for number, cells in rows[1:]]
    if box.dimension == 2 and not all(cell.isdigit() for _, cells in rows for cell in cells):
        for where, cells in (("column", side), ("row", [] if len(header) > 1 else top)):
            if len(cells) > 2 and _counts(cells):
                raise InputError(f"its first {where} counts up, and may be labels. Delete it, or write {cells[0]}.0.")
    return rows


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _labels(cells: list[str], box: Box, axis: int) -> bool:
    """Whether the cells count the nodes, or are their coordinates on an axis."""
    if len(cells) < 2 or not all(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    nodes = np.linspace(box.lower[axis], box.upper[axis], len(cells), endpoint=not box.periodic[axis])
    given = np.array([float(cell.replace(",", ".")) for cell in cells])
    return _counts(cells) or bool(np.abs(given - nodes).max() <= 0.02 * (nodes[1] - nodes[0]))


def _shaped(rows: list[Line], separator: str, box: Box) -> np.ndarray:
    values = _numbers(rows, separator)
    if box.dimension == 2 and min(values.shape) > 1:
        return _from_list(values, box) if _lists_nodes(values) else values
    if box.dimension == 1 and min(values.shape) == 1:
        return values.ravel()
    if box.dimension == 1 and values.shape[1] == 2 and _labels([cells[0] for _, cells in rows], box, 0):
        return values[:, 1]
    wanted = "one row or column, or two columns of which the first is x, evenly spaced over `bounds`"
    raise InputError(
        f"it has {len(values)} row(s) of {values.shape[1]} number(s). The problem needs "
        + (f"{wanted}." if box.dimension == 1 else "a row for each x1 and a column for each x2.")
    )


def _lists_nodes(values: np.ndarray) -> bool:
    """Whether the rows read (x1, x2, value), which could pass for a table with three nodes along x2."""
    if values.shape[1] != 3:
        return False
    counts = [len(np.unique(column)) for column in values.T[:2]]
    return min(counts) > 1 and counts[0] * counts[1] == len(np.unique(values[:, :2], axis=0)) == len(values)


def _from_list(values: np.ndarray, box: Box) -> np.ndarray:
    axes = [np.unique(column) for column in values.T[:2]]
    if not all(_labels([repr(c) for c in axis.tolist()], box, k) for k, axis in enumerate(axes)):
        raise InputError("it lists (x1, x2, value), but not at nodes that are evenly spaced over `bounds`. Match them.")
    return values[np.lexsort((values[:, 1], values[:, 0])), 2].reshape(len(axes[0]), -1)


def _numbers(rows: list[Line], separator: str) -> np.ndarray:
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                found = f"holds {cell[:40]!r}" if cell else "is empty"
                raise InputError(f"line {number}, column {column} {found}. Give a plain number at every node.")
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} numbers and line {rows[0][0]} has {len(rows[0][1])}. Make them equal."
            )
    _require_one_decimal_mark(rows, separator)
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])


def _require_one_decimal_mark(rows: list[Line], separator: str) -> None:
    marked = {mark: [(n, cell) for n, cells in rows for cell in cells if mark in cell] for mark in ",."}
    if marked[","] and marked["."]:
        (a, first), (b, second) = marked[","][0], marked["."][0]
        raise InputError(
            f"line {a} has {first} and line {b} has {second}. Use one decimal mark, and none for thousands."
        )
    suspects = marked[","] or (marked["."] if separator == ";" else [])
    plain = len(suspects) < sum(len(cells) for _, cells in rows)
    # Where semicolons separate, a comma is the decimal mark; whole numbers beside 1.234 suggest thousands.
    doubtful = separator != ";" if marked[","] else plain
    if suspects and doubtful and all(_GROUPED.fullmatch(cell) for _, cell in suspects):
        number, cell = suspects[0]
        raise InputError(
            f"{cell} in line {number} may be a decimal or thousands. Save it with commas and decimal points."
        )
