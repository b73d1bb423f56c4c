"""Solvers of one whole program. Each takes it, a tolerance and a time limit, and returns a function that finds x.

Run as `python program_solvers.py NAME FILE`, it times one on the pickled programs and prints JSON. OR-Tools and highspy
each bring a HiGHS, and cannot share a process.
"""

import json
import os
import pickle
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from checking import TOL, is_accurate

# Each peer's tolerance means something else, so it gets the loosest of these that passes. `admm` has one try.
TOLERANCES = (100 * TOL, 10 * TOL, TOL, TOL / 10, TOL / 100, TOL / 1e4)


def _with_bounds(program: Any) -> tuple[Any, Any, Any]:
    bounded = np.isfinite(program.floor) | np.isfinite(program.ceiling)
    A = sp.vstack([program.A, sp.eye_array(len(program.c), format="csr")[bounded]], format="csr")
    return A, np.append(program.lower, program.floor[bounded]), np.append(program.upper, program.ceiling[bounded])


def _conic(program: Any) -> tuple[Any, Any, Any, int]:
    """P, A and b for A x + s = b, and how many of the first rows are equations. In the rest, s >= 0."""
    A, lower, upper = _with_bounds(program)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = sp.csc_matrix(sp.vstack([A[equal], A[above], -A[below]]))
    return sp.csc_matrix(sp.triu(program.Q)), rows, np.r_[upper[equal], upper[above], -lower[below]], int(equal.sum())


def admm(program: Any, tol: float, seconds: float) -> Any:
    """Ours, from dealing the program out to 4 users to putting their answers together."""
    from programs import solve_dealt

    from randproj_mpi.io.programs import Program

    def solve() -> Any:
        result = solve_dealt(Program(**vars(program)), 4, tol, seconds)
        return result.x if result.status == "converged" else None

    return solve


def admm_with_hindsight(program: Any, tol: float, seconds: float) -> Any:
    """Its tolerance is chosen as the peers' are."""
    return admm(program, tol, seconds)


def pdlp(program: Any, tol: float, seconds: float) -> Any:
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    lp, options = pdlp.QuadraticProgram(), solvers_pb2.PrimalDualHybridGradientParams(num_threads=1)
    lp.objective_vector, lp.constraint_matrix = program.c, sp.csc_matrix(program.A)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = program.lower, program.upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = program.floor, program.ceiling
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = tol
    options.termination_criteria.time_sec_limit = seconds
    return lambda: pdlp.primal_dual_hybrid_gradient(lp, options).primal_solution


def scs(program: Any, tol: float, seconds: float) -> Any:
    import scs

    P, A, b, equations = _conic(program)
    data, cones = {"P": P, "A": A, "b": b, "c": program.c}, {"z": equations, "l": len(b) - equations}
    options = {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": seconds, "max_iters": 10**9, "verbose": False}
    return lambda: scs.solve(data, cones, **options)["x"]


def osqp(program: Any, tol: float, seconds: float) -> Any:
    import osqp

    (A, lower, upper), P = _with_bounds(program), sp.csc_matrix(sp.triu(program.Q))
    A, options = sp.csc_matrix(A), {"eps_abs": tol, "eps_rel": tol, "time_limit": seconds, "max_iter": 10**9}

    def solve() -> Any:
        solver = osqp.OSQP()
        solver.setup(P, program.c, A, lower, upper, polishing=True, verbose=False, **options)
        return solver.solve(raise_error=False).x

    return solve


def clarabel(program: Any, tol: float, seconds: float) -> Any:
    import clarabel

    (P, A, b, equations), options = _conic(program), clarabel.DefaultSettings()
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = tol
    options.verbose, options.time_limit, options.max_threads = False, seconds, 1
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(b) - equations)]
    return lambda: clarabel.DefaultSolver(P, program.c, A, b, cones, options).solve().x


def highs(program: Any, tol: float, seconds: float, solver: str = "choose") -> Any:
    import highspy

    model, A, Q = highspy.HighsModel(), sp.csc_array(program.A), sp.csc_array(sp.tril(program.Q))
    lp, hessian = model.lp_, model.hessian_
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.c, program.floor, program.ceiling
    lp.row_lower_, lp.row_upper_ = program.lower, program.upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if Q.nnz:
        hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = Q.shape[0], Q.indptr, Q.indices, Q.data
    options = {"output_flag": False, "time_limit": seconds, "threads": 1, "solver": solver, "run_crossover": "off"}

    def solve() -> Any:
        highs = highspy.Highs()
        for name, value in (options | {"ipm_optimality_tolerance": tol}).items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        highs.run()
        return highs.getSolution().col_value

    return solve


def highs_ipm(program: Any, tol: float, seconds: float) -> Any:
    return highs(program, tol, seconds, "ipm")


def seconds_taken(solver: Any, program: Any, optimum: float, limit: float) -> float | None:
    """Of the first run that is accurate. Converting the program does not count."""
    for tol in [TOL] if solver is admm else TOLERANCES:
        solve, times = solver(program, tol, limit), []
        while len(times) < 3 and sum(times) < 0.3:
            began = time.perf_counter()
            x = solve()
            times.append(time.perf_counter() - began)
        if min(times) >= limit:
            break
        if x is not None and is_accurate(program, np.asarray(x, float), optimum):
            return min(times)
    return None


if __name__ == "__main__":
    with open(sys.argv[2], "rb") as saved:
        cases, limit = pickle.load(saved)
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # some peers print
    solver = globals()[sys.argv[1]]
    solver(cases[0][0], TOL, 0.1)()  # loads the modules
    print(json.dumps({"seconds": [seconds_taken(solver, *case, limit) for case in cases]}), file=answer)
