"""A two-stage plan: stock five depots now, and ship to eight shops once their demand is known.

Each user is one scenario of demand, with shipments of its own. The stock is chosen before anyone knows which
scenario comes true, so all users share it.
"""

import cvxpy as cp
import numpy as np
from showing import picture

import randproj_mpi as rp

SCENARIOS = 12
DEPOTS, SHOPS = np.split(np.random.default_rng(0).uniform(0, 1, (13, 2)), [5])
SHIPPING = 4 * np.linalg.norm(DEPOTS[:, None] - SHOPS, axis=2)  # these three are costs of one unit
STOCKING, SHORTAGE = 2.0, 12.0


def draw_demand(i: int) -> np.ndarray:
    rng = np.random.default_rng([1, i])
    return 20 * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.3, len(SHOPS))


def scenario(demand: np.ndarray, probability: float) -> rp.User:
    stock, shipped = cp.Variable(len(DEPOTS), nonneg=True), cp.Variable(SHIPPING.shape, nonneg=True)
    unmet = cp.pos(demand - cp.sum(shipped, axis=0))
    cost = STOCKING * cp.sum(stock) + cp.sum(cp.multiply(SHIPPING, shipped)) + SHORTAGE * cp.sum(unmet)
    problem = cp.Problem(cp.Minimize(probability * cost), [cp.sum(shipped, axis=1) <= stock])
    return rp.from_cvxpy(problem, shared={"stock": stock})


def solve() -> rp.Result:
    return rp.solve(lambda i: scenario(draw_demand(i), 1 / SCENARIOS), users=SCENARIOS, tol=1e-6)


def main() -> None:
    result = solve()
    if 0 not in result.local:
        return
    print(result.message)
    print(f"expected cost {result.objective:.2f} with stock {abs(result.x).round(1)}")
    with picture("two_stage_plan.png", "One stock for all scenarios", "scenario", "units") as axes:
        # The demands are drawn again here only for the picture.
        axes.bar(range(SCENARIOS), [draw_demand(i).sum() for i in range(SCENARIOS)], label="demand at all shops")
        axes.axhline(result.x.sum(), color="black", label="stock at all depots")
        axes.set_xticks(range(SCENARIOS))
        axes.margins(y=0.2)
        axes.legend(ncols=2)


if __name__ == "__main__":
    main()
