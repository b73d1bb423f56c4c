"""The CVXPY examples against Clarabel, on pooled models that take only their data from the examples."""

import json
import re
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support.launch import ROOT, launch

sys.path.append(str(ROOT / "examples"))

import antenna_selection
import collaborative_filtering
import energy_market
import fair_rates
import power_flow
import two_stage_plan

TOL, PRICE_TOL = 1e-6, 1e-3
MOST_MARKET_ROUNDS = 3000


def minimum(cost, constraints=()):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    return problem.solve(cp.CLARABEL, tol_gap_rel=1e-9, tol_gap_abs=1e-9, tol_feas=1e-9)


def price_error(ours, theirs):
    """Each beside its own size; one that is nearly zero, beside a thousandth of the largest."""
    return np.max(abs(ours - theirs) / np.maximum(abs(theirs), PRICE_TOL * abs(theirs).max()))


def assert_optimal(result, optimum):
    assert result.status == "converged", result.message
    assert result.objective == pytest.approx(optimum, rel=3 * TOL)


def pooled_rates(graph):
    """The optimum, and the links' prices by name."""
    flows = [(i, j, size) for i, demands in graph.nodes(data="demands") for j, size in demands.items()]
    names, capacities = zip(*((link["name"], link["capacity"]) for *_, link in graph.edges(data=True)), strict=True)
    routing = sp.lil_array((len(names), len(flows)))
    for k, (i, j, _) in enumerate(flows):
        for hop in nx.utils.pairwise(nx.dijkstra_path(graph, i, j, weight="dist")):
            routing[names.index(graph.edges[hop]["name"]), k] = 1
    rates = cp.Variable(len(flows))
    within = routing.tocsr() @ rates <= np.array(capacities)
    optimum = minimum(-np.array([size for *_, size in flows]) @ cp.log(rates), [within])
    return optimum, dict(zip(names, within.dual_value, strict=True))


def link_price_error(result, prices):
    return price_error(np.concatenate([result.prices[name] for name in prices]), np.array(list(prices.values())))


def pooled_grid(grid):
    """The optimum, and the buses' prices; None if it is infeasible. Per unit, with a variable for each line's flow."""
    buses, units, lines = grid.buses, grid.units, grid.lines
    place = {number: k for k, number in enumerate(buses[:, 0])}
    start, end, site = (
        sp.eye_array(len(buses), format="csr")[[place[number] for number in numbers]]
        for numbers in (lines[:, 0], lines[:, 1], units[:, 0])
    )
    angle, output, flow = cp.Variable(len(buses)), cp.Variable(len(units)), cp.Variable(len(lines))
    across, megawatts = (start - end) @ angle, grid.base * output
    balance = (buses[:, 2] + buses[:, 4]) / grid.base + start.T @ flow == site.T @ output + end.T @ flow
    constraints = [
        balance,
        flow == cp.multiply(-(1 / (lines[:, 2] + 1j * lines[:, 3])).imag, across),
        cp.abs(flow) <= lines[:, 5] / grid.base,
        across >= np.radians(lines[:, 11]),
        across <= np.radians(lines[:, 12]),
        output >= units[:, 9] / grid.base,
        output <= units[:, 8] / grid.base,
        angle[buses[:, 1] == 3] == 0,
    ]
    cost = (grid.base**2 * grid.costs[:, 0]) @ output**2 + grid.costs[:, 1] @ megawatts + grid.costs[:, 2].sum()
    optimum = minimum(cost, constraints)
    return optimum, balance.dual_value / grid.base if np.isfinite(optimum) else None


def pooled_market(growth, seed=0):
    """The optimum, and the hourly prices."""
    generators, batteries, demands, discomforts = energy_market.draw_data(seed)
    capacity, power, demands = generators[:, [2]], batteries[:, [0]], growth * demands
    output, charge, discharge, shed = (
        cp.Variable((len(rows), 24), nonneg=True) for rows in (generators, batteries, batteries, demands)
    )
    stored = cp.Variable((len(batteries), 25), nonneg=True)
    balance = cp.sum(demands - shed, axis=0) + cp.sum(charge - discharge, axis=0) == cp.sum(output, axis=0)
    constraints = [balance, output <= capacity, cp.abs(output[:, 1:] - output[:, :-1]) <= capacity / 5]
    constraints += [charge <= power, discharge <= power, stored <= 4 * power, stored[:, [0, 24]] == 2 * power]
    constraints += [stored[:, 1:] == stored[:, :-1] + 0.95 * charge - discharge / 0.95, shed <= demands / 5]
    hourly = generators[:, 0] @ output + generators[:, 1] @ output**2 + batteries[:, 1] @ discharge
    hourly += 40 * cp.sum(shed, axis=0) + discomforts @ shed**2
    return minimum(cp.sum(hourly), constraints), balance.dual_value


@pytest.mark.parametrize("silent", [[], ["0", "9"]], ids=["as shipped", "with nodes that send nothing"])
def test_fair_rates(silent):
    data = json.loads(fair_rates.NETWORK.read_text())
    for node in silent:
        del data["graph"]["demands"][node]
    Path("network.json").write_text(json.dumps(data))
    graph = fair_rates.read(Path("network.json"))
    result, (optimum, prices) = fair_rates.solve(graph), pooled_rates(graph)
    assert_optimal(result, optimum)
    assert link_price_error(result, prices) <= PRICE_TOL


@pytest.mark.parametrize("has_areas", [True, False], ids=["as shipped", "all one area"])
def test_power_flow(has_areas):
    text = power_flow.CASE.read_text()
    Path("case.m").write_text(text if has_areas else re.sub(r"\d 1 0 220", "1 1 0 220", text))
    grid = power_flow.read(Path("case.m"))
    (result, prices), (optimum, pooled_prices) = power_flow.solve(grid), pooled_grid(grid)
    assert_optimal(result, optimum)
    assert result.users == 4 and price_error(prices, pooled_prices) <= PRICE_TOL


@pytest.fixture(scope="module")
def markets():
    return energy_market.solve()


def test_the_market_clears_before_and_after_demand_grows(markets):
    for result, growth in zip(markets, (1, 1.01), strict=True):
        optimum, prices = pooled_market(growth)
        assert_optimal(result, optimum)
        assert result.users == 48 and result.iterations <= MOST_MARKET_ROUNDS
        assert price_error(result.prices["balance"], prices) <= PRICE_TOL


def test_the_second_market_starts_from_the_first(markets):
    """benchmarks/applications.py holds it to a third of the rounds."""
    first, second = markets
    assert second.history["objective"][0] == pytest.approx(first.objective) and second.iterations < first.iterations


def test_two_stage_plan():
    plan = two_stage_plan
    stock, costs, constraints = cp.Variable(len(plan.DEPOTS), nonneg=True), [], []
    for i in range(plan.SCENARIOS):
        shipped, unmet = cp.Variable(plan.SHIPPING.shape, nonneg=True), cp.Variable(len(plan.SHOPS), nonneg=True)
        constraints += [cp.sum(shipped, axis=1) <= stock, cp.sum(shipped, axis=0) + unmet >= plan.draw_demand(i)]
        costs.append(cp.trace(plan.SHIPPING.T @ shipped) + plan.SHORTAGE * cp.sum(unmet))
    assert_optimal(plan.solve(), minimum(plan.STOCKING * cp.sum(stock) + sum(costs) / len(costs), constraints))


def test_antenna_selection():
    station = antenna_selection
    share, channels = cp.Variable(station.ANTENNAS, nonneg=True), map(station.draw_channel, range(station.TERMINALS))
    result, constraints = station.solve(), [share <= 1]
    for H in channels:
        # The real form of a Hermitian matrix has the square of its determinant.
        G = np.block([[H.real, -H.imag], [H.imag, H.real]])
        gain = np.eye(G.shape[1]) + station.SNR * G.T @ cp.diag(cp.hstack([share, share])) @ G
        constraints.append(cp.log_det(gain) >= 2 * np.log(2) * station.NEEDED)
        chosen = H[result.x > station.OFF]
        assert np.log2(np.linalg.det(np.eye(H.shape[1]) + station.SNR * chosen.conj().T @ chosen).real) > station.NEEDED
    assert_optimal(result, minimum(cp.sum(share), constraints))


def test_collaborative_filtering():
    sites = collaborative_filtering
    ratings, known = map(np.vstack, zip(*map(sites.draw_ratings, range(sites.SITES)), strict=True))
    table = cp.Variable(ratings.shape)
    cost = cp.sum_squares(cp.multiply(known, table - ratings)) / 2 + sites.WEIGHT * cp.normNuc(table)
    result, tables = sites.solve()
    assert_optimal(result, minimum(cost))
    assert np.vstack([own.value for own in tables]) == pytest.approx(table.value, abs=1e-2)
    assert len(result.names) == sites.FILMS**2 and all(name.startswith("W[") for name in result.names)


@pytest.mark.parametrize(
    "name",
    ["fair_rates", "power_flow", "energy_market", "two_stage_plan", "antenna_selection", "collaborative_filtering"],
)
def test_an_example_prints_once_and_draws_under_mpiexec(name):
    done = launch(2, program=[sys.executable, ROOT / f"examples/{name}.py"])
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Converged") and done.stdout.count("Converged") == 1 and "nan" not in done.stdout
    assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
