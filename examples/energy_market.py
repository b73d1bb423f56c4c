"""A day's energy market: 48 generators, batteries and loads, cleared by one coupling of 24 hours.

Each party keeps its costs, limits and schedule. The coupling's multipliers are the hourly prices. When demand then
rises by 1%, the second solve starts from where the first one ended.
"""

import cvxpy as cp
import numpy as np
from showing import picture

import randproj_mpi as rp

GENERATORS, BATTERIES, LOADS = 16, 8, 24
HOURS = np.arange(24)
PROFILE = 0.6 + 0.3 * np.exp(-(((HOURS - 8) / 2.5) ** 2)) + 0.6 * np.exp(-(((HOURS - 19) / 3) ** 2))


def party(cost: cp.Expression, limits: list[cp.Constraint], bought: cp.Expression) -> rp.User:
    return rp.from_cvxpy(cp.Problem(cp.Minimize(cost), limits), couplings={"balance": bought == 0})


def generator(linear: float, quadratic: float, capacity: float) -> rp.User:
    output = cp.Variable(len(HOURS), nonneg=True)
    limits = [output <= capacity, cp.abs(cp.diff(output)) <= 0.2 * capacity]
    return party(linear * cp.sum(output) + quadratic * cp.sum_squares(output), limits, -output)


def battery(power: float, wear: float) -> rp.User:
    """It holds four hours of its power, loses 5% each way, and starts and ends the day half full."""
    charge, discharge = cp.Variable(len(HOURS), nonneg=True), cp.Variable(len(HOURS), nonneg=True)
    stored = 2 * power + cp.cumsum(0.95 * charge - discharge / 0.95)
    limits = [charge <= power, discharge <= power, stored >= 0, stored <= 4 * power, stored[-1] == 2 * power]
    return party(wear * cp.sum(discharge), limits, charge - discharge)


def load(demand: cp.Parameter, discomfort: float) -> rp.User:
    """It can do without a fifth of its demand."""
    shed = cp.Variable(len(HOURS), nonneg=True)
    return party(40 * cp.sum(shed) + discomfort * cp.sum_squares(shed), [shed <= 0.2 * demand], demand - shed)


def draw_data(seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A row for each generator, each battery, each load's demand and each load's discomfort; in MW and $."""
    rng = np.random.default_rng(seed)
    generators = rng.uniform([10, 0.05, 40], [60, 0.2, 100], (GENERATORS, 3))
    batteries = rng.uniform([5, 1], [15, 3], (BATTERIES, 2))
    demands = rng.uniform(15, 50, (LOADS, 1)) * PROFILE * rng.uniform(0.9, 1.1, (LOADS, len(HOURS)))
    return generators, batteries, demands, rng.uniform(2, 6, LOADS)


def solve(seed: int = 0) -> tuple[rp.Result, rp.Result]:
    """The market, and the same with 1% more demand."""
    generators, batteries, forecasts, discomforts = draw_data(seed)
    demands = [cp.Parameter(len(HOURS), value=forecast) for forecast in forecasts]
    parties = [*(generator(*row) for row in generators), *(battery(*row) for row in batteries)]
    parties += map(load, demands, discomforts)
    first = rp.solve(parties, tol=1e-6)
    for demand in demands:
        demand.value = 1.01 * demand.value
    return first, rp.solve(parties, tol=1e-6)


def main() -> None:
    first, second = solve()
    if 0 not in first.local:
        return
    print(first.message)
    print(f"cost {first.objective:,.0f} $ in {first.iterations} rounds")
    print(f"with 1% more demand, {second.objective:,.0f} $ in {second.iterations} rounds ({second.status})")
    with picture("energy_market.png", "The prices that clear the market", "hour", "price ($/MWh)") as axes:
        for result, label in (first, "forecast demand"), (second, "1% more"):
            axes.stairs(result.prices["balance"], baseline=None, linewidth=2, label=label)
        axes.legend(loc="upper left")


if __name__ == "__main__":
    main()
