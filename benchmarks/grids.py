"""DC power flow by region: bus prices against two central solvers, and the largest case under mpiexec."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp
from common import figure, heading, ours, row
from programs import TOL, from_matpower

from randproj_mpi.io.programs import Program

PRICE_TOL = 1e-3


def central_prices(program: Program, solver: str) -> Any:
    """Of the buses' balances, which are the equations. None if there is no solution."""
    x, buses = cp.Variable(len(program.c)), program.lower == program.upper
    balance, lines = program.A[buses] @ x == program.lower[buses], program.A[~buses] @ x
    limits = [lines >= program.lower[~buses], lines <= program.upper[~buses]]
    bounded = np.isfinite(program.floor)
    limits += [x[bounded] >= program.floor[bounded], x[bounded] <= program.ceiling[bounded]]
    cost = program.c @ x + program.Q.diagonal() @ cp.square(x) / 2
    accuracy = {"eps_abs": 1e-9, "eps_rel": 1e-9} if solver == "SCS" else {}
    cp.Problem(cp.Minimize(cost), [balance, *limits]).solve(solver, **accuracy)
    return None if x.value is None else -balance.dual_value


def write_mps(program: Program, path: Path) -> None:
    highs, A, Q = highspy.Highs(), program.A, sp.csc_array(program.Q)
    highs.setOptionValue("output_flag", False)
    highs.addVars(A.shape[1], program.floor, program.ceiling)
    highs.changeColsCost(A.shape[1], np.arange(A.shape[1]), program.c)
    highs.addRows(A.shape[0], program.lower, program.upper, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.passHessian(A.shape[1], Q.nnz, highspy.HessianFormat.kTriangular, Q.indptr, Q.indices, Q.data)
    highs.writeModel(str(path))


def run(case: Path, mps: Path, placements: list[tuple[int, int | None]]) -> bool:
    program, right = from_matpower(case), True
    write_mps(program, mps)
    prices = central_prices(program, "CLARABEL")
    if prices is not None:
        # A price counts as unique if an interior-point and a splitting method agree on it.
        sizes = np.maximum(abs(prices), PRICE_TOL * abs(prices).max())
        is_unique = abs(central_prices(program, "SCS") - prices) <= PRICE_TOL / 10 * sizes
    for users, ranks in placements:
        done = ours("solve", mps, "--users", users, "--tol", TOL, ranks=ranks)
        result, figures = done.result, ["", ""]
        right &= result["status"] == ("infeasible" if prices is None else "converged")
        if prices is not None:
            error = (abs(result["duals"][: len(prices)] - prices) / sizes)[is_unique].max()
            right, figures = right and error <= PRICE_TOL, [f"{is_unique.sum()} of {len(prices)}", f"{error:.0e}"]
        row(case.stem, users, ranks or 1, result["status"], f"{result['iterations']:,}", figure(done.seconds), *figures)
    return right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with MATPOWER cases in grids/")
    cases = sorted((parser.parse_args().data / "grids").glob("*.m"), key=lambda path: path.stat().st_size)
    heading("case", "regions", "ranks", "status", "rounds", "seconds", "unique prices", "worst price")
    with tempfile.TemporaryDirectory() as folder:
        results = [
            run(case, Path(folder, "grid.mps"), [(4, None), (16, None), *[(48, 48)] * (case == cases[-1])])
            for case in cases
        ]
    sys.exit(0 if all(results) else "a status or a price was wrong")
