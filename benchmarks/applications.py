"""The examples of fair rates, the market and power flow, on public data, against Clarabel on the pooled model."""

import argparse
import sys
from pathlib import Path

from common import figure, heading, row
from test_applications import (
    MOST_MARKET_ROUNDS,
    PRICE_TOL,
    TOL,
    energy_market,
    fair_rates,
    link_price_error,
    pooled_grid,
    pooled_market,
    pooled_rates,
    power_flow,
    price_error,
)

import randproj_mpi as rp


def report(name: str, result: rp.Result, optimum: float, worst_price: float | None, most_rounds: int = 0) -> bool:
    """`worst_price` is None if the pooled model is infeasible."""
    if worst_price is None:
        errors, right = ["", ""], result.status == "infeasible"
    else:
        error = abs(result.objective / optimum - 1)
        errors = [f"{error:.0e}", f"{worst_price:.0e}"]
        right = result.status == "converged" and error <= 3 * TOL and worst_price <= PRICE_TOL
    right &= not most_rounds or result.iterations <= most_rounds
    rounds = f"{result.iterations:,}" + (f" (at most {most_rounds:,})" if most_rounds else "")
    row(name, result.users, result.status, rounds, figure(result.seconds), *errors, "met" if right else "missed")
    return right


def run_rates(path: Path) -> bool:
    graph = fair_rates.read(path)
    result, (optimum, prices) = fair_rates.solve(graph), pooled_rates(graph)
    return report(f"fair rates on {path.stem}", result, optimum, link_price_error(result, prices))


def run_market() -> bool:
    (first, second), right = energy_market.solve(), True
    for name, result, growth, most_rounds in (
        ("market", first, 1, MOST_MARKET_ROUNDS),
        ("market again, with 1% more demand", second, 1.01, first.iterations // 3),
    ):
        optimum, prices = pooled_market(growth)
        right &= report(name, result, optimum, price_error(result.prices["balance"], prices), most_rounds)
    return right


def run_grid(path: Path) -> bool:
    grid = power_flow.read(path)
    (result, prices), (optimum, pooled_prices) = power_flow.solve(grid), pooled_grid(grid)
    return report(path.stem, result, optimum, None if pooled_prices is None else price_error(prices, pooled_prices))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with graphs/germany50.json and grids/*.m")
    data = parser.parse_args().data
    cases = sorted((data / "grids").glob("*.m"), key=lambda path: path.stat().st_size)
    heading("problem", "users", "status", "rounds", "seconds in rounds", "error", "worst price", "targets")
    results = [run_rates(data / "graphs/germany50.json"), run_market(), *map(run_grid, cases)]
    sys.exit(0 if all(results) else "a target was missed")
