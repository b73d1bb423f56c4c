"""Linear and quadratic programs in MPS, QPS or LP format, which HiGHS reads."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from randproj_mpi.errors import InputError, counted, listed
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.objectives.quadratic import Quadratic

_SMALLEST_ENTRY = 1e-12  # HiGHS can be told to keep no smaller one
MISSING_EXTRA = "install it with `pip install '.[programs]'` in the checkout"


class Program(NamedTuple):
    """Minimise x . Q x / 2 + c . x, with lower <= A x <= upper and floor <= x <= ceiling."""

    Q: Any
    c: Array
    A: Any
    lower: Array
    upper: Array
    floor: Array
    ceiling: Array
    rows: list[str]
    columns: list[str]
    # The file's objective is sense times that, plus the constant.
    sense: int = 1
    constant: float = 0.0


def read_program(path: Path, relax: bool, notes: list[str]) -> Program:
    model = _parsed(path, read_text(path, notes), notes)
    lp, hessian = model.lp_, model.hessian_
    rows, columns = list(lp.row_names_), list(lp.col_names_)
    if not lp.num_col_:
        raise InputError(f"{path} has no variables; check that it is a whole MPS or LP file")
    for kind, names, count in (("column", columns, lp.num_col_), ("row", rows, lp.num_row_)):
        if len(set(names)) < count:
            raise InputError(f"{path} gives one name to two {kind}s; give each {kind} a name of its own")
    whole = [name for name, kind in zip(columns, lp.integrality_, strict=False) if kind.name != "kContinuous"]
    if whole and not relax:
        raise InputError(
            f"{path} has {counted(len(whole), 'integer variable')} ({listed(whole, 4)}), so it is not convex; "
            "add --relax to let them take any value within their bounds"
        )
    sense, n = int(lp.sense_.value), lp.num_col_
    A = scipy.sparse.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, n))
    Q = scipy.sparse.csc_array((n, n))
    if hessian.dim_:
        Q = scipy.sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (hessian.dim_,) * 2)
        Q.resize((n, n))
        if hessian.format_.name == "kTriangular":
            Q = Q + scipy.sparse.tril(Q, -1).T
        Q.eliminate_zeros()
    lower, upper, floor, ceiling = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    # A semi-continuous variable may also be 0.
    optional = np.array([kind.name.startswith("kSemi") for kind in lp.integrality_] or [False] * n)
    floor = np.where(optional, np.minimum(floor, 0), floor)
    c = sense * np.array(lp.col_cost_)
    for kind, names, low, high in (("row", rows, lower, upper), ("column", columns, floor, ceiling)):
        if (low > high).any():
            at = int(np.argmax(low > high))
            raise InputError(
                f"{path}: the {kind} {names[at]!r} must lie from {low[at]:g} to {high[at]:g}; correct those bounds"
            )
    unused = (abs(A).sum(axis=0) + abs(Q).sum(axis=0) + abs(c)) == 0
    if strange := [repr(name) for name, idle in zip(columns, unused, strict=True) if _is_slip(path, name, idle)]:
        notes.append(
            f"{path} has columns named {listed(strange, 4)}; if those are slips, note that an LP file knows no "
            "brackets and no division, and tells capitals apart"
        )
    for row in np.flatnonzero((abs(A).sum(axis=1) == 0) & ((lower > 0) | (upper < 0))):
        raise InputError(f"{path}: the row {rows[row]!r} has no variables, and 0 is outside its bounds; correct it")
    for column in np.flatnonzero(~np.isfinite(c)):
        raise InputError(f"{path}: the cost of {columns[column]!r} is 1e20 or more, which means infinite; lower it")
    try:
        if Q.nnz:
            Quadratic(sense * Q)
    except InputError:
        shape = "convex" if sense > 0 else "concave, as a maximisation needs"
        raise InputError(f"{path}: the objective is not {shape}; check the signs of its quadratic terms") from None
    return Program(sense * Q.tocsr(), c, A.tocsr(), lower, upper, floor, ceiling, rows, columns, sense, lp.offset_)


def _is_slip(path: Path, name: str, is_unused: bool) -> bool:
    """In an LP file, any unknown word makes a new column."""
    is_algebra = name.count("(") != name.count(")") or re.search(r"/[\d.]+$", name) is not None
    return ".lp" in map(str.lower, path.suffixes) and (is_unused or is_algebra)


def _parsed(path: Path, text: bytes, notes: list[str]) -> Any:
    try:
        import highspy
    except ImportError:
        raise InputError(f"reading {path} needs highspy; {MISSING_EXTRA}") from None
    is_mps = re.search(rb"(?mi)^ROWS\s*$", text) is not None
    if is_mps and not re.search(rb"(?mi)^ENDATA", text):
        raise InputError(f"{path} does not end with ENDATA, so it has been cut short; copy the whole file again")
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS tells the formats apart by the ending, and reads only plain bytes.
        copy, log = Path(folder, "program.mps" if is_mps else "program.lp"), Path(folder, "log")
        copy.write_bytes(text)
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
        highs.setOptionValue("log_file", os.fspath(log))
        failed = highs.readModel(os.fspath(copy)) == highspy.HighsStatus.kError
        complaints = re.findall(r"(?m)^(?:ERROR|WARNING):\s*(.*)", log.read_text(errors="replace"))
        highs.setOptionValue("log_file", "")
    ignored = [line for line in complaints if re.search("not defined|ignored", line)]
    # Published files give some bounds twice, and have entries that are a rounding of 0. Those get a warning.
    slight = [line for line in ignored if ("bound" in line.lower() and "duplicate" in line) or "|value|" in line]
    ignored = [line for line in ignored if line not in slight]
    notes += [f"{path}: {line.strip()}" for line in slight[:2]]
    if failed or ignored:
        cause = (ignored or complaints or ["HiGHS cannot parse it"])[0].replace(os.fspath(copy), path.name).strip()
        raise InputError(f"{path} is not a valid {'MPS' if is_mps else 'LP'} file ({cause}); correct it")
    return highs.getModel()
