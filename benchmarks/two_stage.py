"""A two-stage program with 48 scenarios, and the sides of its race: `python two_stage.py SIDE CUSTOMERS [OPTION]`.

Plants' capacities are built first. Then a scenario shows the demands and which plants are weakened, and each customer
is served from a few nearby plants or goes short. Each side prints its seconds, without imports and without making the
data, and the objective and worst row of its answer in the pooled program.
"""

import json
import os
import sys
import time
from types import SimpleNamespace
from typing import Any

import numpy as np
import program_solvers
import scipy.sparse as sp
from checking import errors

SCENARIOS, PLANTS, NEARBY, SHORTAGE, TOL = 48, 20, 5, 6.0, 1e-4
LIMIT, HEDGING_LIMIT = 300, 100  # seconds


def scenario(number: int, customers: int) -> Any:
    """In the capacities, the deliveries and the shortages. The cost has the scenario's probability in it."""
    common, own = np.random.default_rng(0), np.random.default_rng([1, number])
    distances = np.linalg.norm(common.uniform(size=(customers, 1, 2)) - common.uniform(size=(PLANTS, 2)), axis=2)
    plants, whose = np.argsort(distances)[:, :NEARBY].ravel(), np.repeat(np.arange(customers), NEARBY)
    costs = np.r_[common.uniform(1, 2, PLANTS), 4 * distances[whose, plants], np.full(customers, SHORTAGE)]
    demands = common.lognormal(size=customers) * own.lognormal(sigma=0.3, size=customers) * own.lognormal(sigma=0.2)
    deliveries = np.ones(len(whose)), np.arange(len(whose))
    sent, received = (
        sp.csr_array((deliveries[0], (ends, deliveries[1])), (count, len(whose)))
        for ends, count in ((plants, PLANTS), (whose, customers))
    )
    availability = sp.diags_array(np.where(own.uniform(size=PLANTS) < 0.1, 0.5, 1.0))
    A = sp.block_array([[-availability, sent, None], [None, received, sp.eye_array(customers)]], format="csr")
    return _program(costs / SCENARIOS, A, np.r_[np.full(PLANTS, -np.inf), demands], np.r_[np.zeros(PLANTS), demands])


def _program(c: Any, A: Any, lower: Any, upper: Any) -> Any:
    bounds = {"floor": np.zeros(len(c)), "ceiling": np.full(len(c), np.inf)}
    Q = sp.csr_array((len(c), len(c)))
    return SimpleNamespace(Q=Q, c=c, A=A, lower=lower, upper=upper, **bounds, sense=1, constant=0.0)


def pooled(customers: int) -> Any:
    parts = [scenario(number, customers) for number in range(SCENARIOS)]
    first, second = sp.vstack([own.A[:, :PLANTS] for own in parts]), sp.block_diag([own.A[:, PLANTS:] for own in parts])
    c = np.concatenate([sum(own.c[:PLANTS] for own in parts), *(own.c[PLANTS:] for own in parts)])
    sides = (np.concatenate([getattr(own, side) for own in parts]) for side in ("lower", "upper"))
    return _program(c, sp.hstack([first, second], format="csr"), *sides)


def _report(seconds: float, program: Any, x: Any, **more: Any) -> dict[str, Any]:
    return {"seconds": seconds, "objective": float(program.c @ x), "worst row": errors(program, x, 1)[1], **more}


def ours(customers: int) -> dict[str, Any] | None:
    from mpi4py import MPI

    import randproj_mpi as rp

    world, parts = MPI.COMM_WORLD, [scenario(number, customers) for number in range(SCENARIOS)]

    def user(number: int) -> Any:
        own = parts[number]
        private = range(number * len(own.c) + PLANTS, (number + 1) * len(own.c))
        sets = [rp.Slabs(own.A, own.lower, own.upper), rp.Box(lower=0)]
        return rp.User(rp.Linear(own.c), sets, variables=[*range(PLANTS), *private])

    rp.solve(lambda _: rp.User(rp.Linear([1]), rp.Box(lower=0), variables=[0]))  # loads the modules
    world.Barrier()
    began = time.perf_counter()
    result = rp.solve(user, users=SCENARIOS, tol=TOL, time_limit=LIMIT)
    seconds = time.perf_counter() - began
    assert result.status == "converged", result.message
    second_stages = world.reduce([own.x[PLANTS:] for own in result.local.values()])
    if world.rank:
        return None
    return _report(seconds, pooled(customers), np.concatenate([result.x, *second_stages]), rounds=result.iterations)


def _pyomo_model(program: Any) -> Any:
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    model, A, costs = pyo.ConcreteModel(), program.A, program.c * SCENARIOS
    model.x = x = pyo.Var(range(len(costs)), within=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for i, (lower, upper) in enumerate(zip(program.lower, program.upper, strict=True)):
        entries = range(A.indptr[i], A.indptr[i + 1])
        model.rows.add((lower, sum(A.data[entry] * x[A.indices[entry]] for entry in entries), upper))
    model.cost = pyo.Objective(expr=sum(cost * x[j] for j, cost in enumerate(costs)))
    attach_root_node(model, sum(costs[j] * x[j] for j in range(PLANTS)), [x[j] for j in range(PLANTS)])
    model._mpisppy_probability = 1 / SCENARIOS
    return model


def hedging(customers: int, optimum: float, rho: float) -> dict[str, Any] | None:
    """mpi-sppy's progressive hedging, with HiGHS. It is stopped as soon as it is accurate, which it could not know."""
    from mpi4py import MPI
    from mpisppy.extensions.extension import Extension
    from mpisppy.opt.ph import PH

    world, program, reports = MPI.COMM_WORLD, pooled(customers), [{"seconds": 0.0}]

    class Judge(Extension):
        """The clock stands while it checks."""

        def enditer(self) -> None:
            nonlocal began
            world.Barrier()
            seconds = reports[-1]["seconds"] + time.perf_counter() - began
            own = [[entry.value for entry in model.x.values()] for model in self.opt.local_scenarios.values()]
            points = np.array(world.allreduce(own))
            x = np.append(points[:, :PLANTS].mean(axis=0), points[:, PLANTS:])
            reports.append(_report(world.bcast(seconds), program, x, rounds=len(reports)))
            if is_accurate(reports[-1], optimum) or reports[-1]["seconds"] > HEDGING_LIMIT:
                self.opt.options["convthresh"] = np.inf
            began = time.perf_counter()

    options = {"solver_name": "highs", "defaultPHrho": rho, "PHIterLimit": 10**6, "convthresh": 0}
    options |= dict.fromkeys(("verbose", "display_progress", "display_timing"), False)
    options |= {"iter0_solver_options": {}, "iterk_solver_options": {}}
    models = {f"scenario{number}": _pyomo_model(scenario(number, customers)) for number in range(SCENARIOS)}
    solver, began = PH(options, list(models), models.get, extensions=Judge), time.perf_counter()
    solver.ph_main(finalize=False)
    return None if world.rank else reports[-1]


def whole(peer: str, customers: int, tol: float) -> dict[str, Any]:
    program = pooled(customers)
    solve, began = getattr(program_solvers, peer)(program, tol, LIMIT), time.perf_counter()
    x = np.asarray(solve())
    return _report(time.perf_counter() - began, program, x)


def is_accurate(report: dict[str, Any], optimum: float) -> bool:
    return max(abs(report["objective"] / optimum - 1), report["worst row"]) <= 3 * TOL


if __name__ == "__main__":
    side, customers, options = sys.argv[1], int(sys.argv[2]), map(float, sys.argv[3:])
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # some peers print
    spread_out = {"ours": ours, "hedging": hedging}.get(side)
    if found := spread_out(customers, *options) if spread_out else whole(side, customers, *options):
        print(json.dumps(found), file=answer)
