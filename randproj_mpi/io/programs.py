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
    try:
        if Q.nnz:
            Quadratic(sense * Q)
    except InputError:
        shape = "convex" if sense > 0 else "concave, as a maximisation needs"
        raise InputError(f"{path}: the objective is not {shape}; check the signs of its quadratic terms") from None
    return Program(sense * Q.tocsr(), c, A.tocsr(), lower, upper, floor, ceiling, rows, columns, sense, lp.offset_)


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
        highs.setOptionValue("log_file", os.fspath(log))
        failed = highs.readModel(os.fspath(copy)) == highspy.HighsStatus.kError
        complaints = re.findall(r"(?m)^(?:ERROR|WARNING):\s*(.*)", log.read_text(errors="replace"))
        highs.setOptionValue("log_file", "")
    ignored = [line for line in complaints if re.search("not defined|ignored", line) and "|value|" not in line]
    # Published files give some bounds twice. Anything else that HiGHS ignores would change the program.
    repeats = [line for line in ignored if "bound" in line.lower() and "duplicate" in line]
    ignored = [line for line in ignored if line not in repeats]
    notes += [f"{path}: {line.strip()}" for line in repeats[:1]]
    if failed or ignored:
        cause = (ignored or complaints or ["HiGHS cannot parse it"])[0].replace(os.fspath(copy), path.name).strip()
        raise InputError(f"{path} is not a valid {'MPS' if is_mps else 'LP'} file ({cause}); correct it")
    return highs.getModel()
