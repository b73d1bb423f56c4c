"""The admm method on public linear and quadratic programs and power grids, with every answer checked by separate code.

The data folder holds the files and programs.csv, with the columns file and optimum.
"""

import argparse
import csv
import re
import statistics
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from checking import TOL, errors
from common import heading, row

from randproj_mpi.io.programs import Program, read_program
from randproj_mpi.models.programs import DealtProgram
from randproj_mpi.problem import Result, Settings
from randproj_mpi.runtime.api import solve
from randproj_mpi.runtime.team import Team


def unnamed(Q: Any, c: Any, A: Any, *sides: Any, constant: float) -> Program:
    names = ([f"{kind} {j}" for j in range(count)] for kind, count in zip(("row", "x"), A.shape, strict=True))
    return Program(sp.csr_array(Q), c, sp.csr_array(A), *sides, *names, constant=constant)


def from_matlab(path: Path) -> Program:
    """The last n rows of A are the bounds."""
    saved = scipy.io.loadmat(path)
    Q, A = (sp.csr_array(saved[name], dtype=float) for name in "PA")
    c, lower, upper = (saved[name].astype(float).ravel() for name in "qlu")
    lower, upper = np.where(lower < -9e19, -np.inf, lower), np.where(upper > 9e19, np.inf, upper)
    m = A.shape[0] - len(c)
    return unnamed(Q, c, A[:m], lower[:m], upper[:m], lower[m:], upper[m:], constant=float(saved["r"].item()))


def from_matpower(path: Path) -> Program:
    """DC power flow, in the bus angles and then the outputs, in units of 100 MW."""
    text = re.sub(r"%.*", "", path.read_text())
    buses, units, lines, costs = (
        np.loadtxt(re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.S)[1].replace(";", "\n").splitlines(), ndmin=2)
        for name in ("bus", "gen", "branch", "gencost")
    )
    units, costs, lines = units[units[:, 7] > 0], costs[units[:, 7] > 0], lines[lines[:, 10] > 0]
    order = np.argsort(buses[:, 0])

    def at(names: Any) -> Any:
        return sp.eye_array(len(buses), format="csr")[order[np.searchsorted(buses[order, 0], names)]]

    differences, conductances = at(lines[:, 0]) - at(lines[:, 1]), lines[:, 3] / np.hypot(lines[:, 2], lines[:, 3]) ** 2
    laplacian = differences.T @ sp.diags_array(conductances) @ differences
    demand, limit = (buses[:, 2] + buses[:, 4]) / 100, lines[:, 5] / 100 / abs(conductances)
    free, zeros = np.where(buses[:, 1] == 3, 0, np.inf), np.zeros(len(buses))
    return unnamed(
        sp.diags_array(np.append(zeros, 2e4 * costs[:, 4])),
        np.append(zeros, 100 * costs[:, 5]),
        sp.block_array([[-laplacian, at(units[:, 0]).T], [differences, None]]),
        np.append(demand, np.maximum(-limit, np.radians(lines[:, 11]))),
        np.append(demand, np.minimum(limit, np.radians(lines[:, 12]))),
        np.append(-free, units[:, 9] / 100),
        np.append(free, units[:, 8] / 100),
        constant=costs[:, 6].sum(),
    )


def load(path: Path) -> Program:
    reader = {".mat": from_matlab, ".m": from_matpower}.get(path.suffix)
    return reader(path) if reader else read_program(path, False, [])


def cases(data: Path, folder: str) -> list[tuple[Path, str]]:
    """Each file of a collection, and its optimum."""
    listed = csv.DictReader((data / "programs.csv").read_text().splitlines())
    return [(data / case["file"], case["optimum"]) for case in listed if Path(case["file"]).parent.name == folder]


def solve_dealt(program: Program, users: int, tol: float, seconds: float) -> Result:
    (team := Team()).place(users, Settings())
    dealt = DealtProgram(team, program)
    return dealt.finish(solve(dealt.user, users=users, tol=tol, time_limit=seconds))


def run(data: Path, folder: str, users: int, seconds: float, only: str) -> bool:
    heading("program", "status", "rounds", "seconds", "error", "worst row")
    rounds, right = [], True
    for path, optimum in cases(data, folder):
        if not re.search(only, path.name):
            continue
        program = load(path)
        result = solve_dealt(program, users, TOL, seconds)
        expected, figures = "infeasible" if optimum == "infeasible" else "converged", ["", ""]
        is_wrong = result.status != expected and not result.status.endswith("_limit")
        if expected == "converged":
            found = errors(program, result.x, float(optimum))
            is_wrong |= result.status == "converged" and bool(max(found) > 3 * TOL)
            figures = [f"{error:.0e}" for error in found]
        row(path.name, result.status + " WRONG" * is_wrong, f"{result.iterations:,}", f"{result.seconds:.2f}", *figures)
        rounds.append(result.iterations if result.status == expected else np.inf)
        right &= not is_wrong
    settled, median = np.isfinite(rounds).sum(), statistics.median(rounds)
    print(f"\n{folder} on {users} users: {settled} of {len(rounds)} settled; median {median:,.0f} rounds")
    return right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=["lp", "qp", "lp-infeasible", "grids"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--users", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=30, help="for each program")
    parser.add_argument("--only", default="", help="a pattern for the files' names")
    given = parser.parse_args()
    results = [run(given.data, folder, given.users, given.seconds, given.only) for folder in given.folders]
    sys.exit(0 if all(results) else "an answer was wrong")
