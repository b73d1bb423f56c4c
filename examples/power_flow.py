"""DC power flow by region: the cheapest dispatch, and the price of power at each bus.

    python examples/power_flow.py [CASE.m]

The file is a MATPOWER case with polynomial costs. Regions share only the voltage angles at the ends of their tie lines.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from showing import picture, publish

import randproj_mpi as rp

CASE = Path(__file__).with_name("four_regions.m")
REGIONS = 4  # for a case that is all one area
BUS, TYPE, LOAD, SHUNT, AREA, REFERENCE_TYPE = 0, 1, 2, 4, 6, 3  # MATPOWER's columns: of a bus,
RUNNING, MOST, LEAST = 7, 8, 9  # of a generator,
R, X, RATING, CLOSED, LEAST_ANGLE, MOST_ANGLE = 2, 3, 5, 10, 11, 12  # and of a line


class Grid(NamedTuple):
    base: float  # MW to a unit
    buses: np.ndarray
    units: np.ndarray
    costs: np.ndarray  # for each generator, the coefficients of MW², MW and 1
    lines: np.ndarray
    incidence: sp.csr_array  # for each line, 1 at the bus that it leaves and -1 at the other
    regions: np.ndarray  # of each bus


def read(path: Path) -> Grid:
    text = re.sub(r"%.*", "", path.read_text())
    tables = dict(re.findall(r"mpc\.(\w+)\s*=\s*\[(.*?)\]", text, re.DOTALL))
    buses, units, lines, costs = (
        np.loadtxt(tables[name].replace(";", "\n").splitlines(), ndmin=2)
        for name in ("bus", "gen", "branch", "gencost")
    )
    running, lines = np.flatnonzero(units[:, RUNNING] > 0), lines[lines[:, CLOSED] > 0]
    if (costs[running, 0] != 2).any() or (costs[running, 3] > 3).any():
        sys.exit(f"{path}: every generator's cost must be a polynomial of degree 2 at most")
    costs = np.array([np.pad(row[4:], (3, 0))[int(row[3]) :][:3] for row in costs[running]])
    incidence = sp.csr_array(1.0 * (lines[:, [0]] == buses[:, BUS]) - (lines[:, [1]] == buses[:, BUS]))
    regions = np.unique(buses[:, AREA], return_inverse=True)[1]
    if not regions.any():  # this order keeps neighbours together, so that few lines are cut
        order = sp.csgraph.reverse_cuthill_mckee(sp.csr_matrix(incidence.T @ incidence))
        regions[order] = np.arange(len(buses)) * REGIONS // len(buses)
    base = float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0])
    return Grid(base, buses, units[running], costs, lines, incidence, regions)


def region(grid: Grid, i: int) -> tuple[rp.User, cp.Constraint]:
    """The user, and the balance of its buses, whose multipliers are their prices."""
    is_own = grid.regions == i
    touches = abs(grid.incidence) @ is_own > 0
    buses, lines, incidence = grid.buses[is_own], grid.lines[touches], grid.incidence[touches]
    is_seen = is_own | (abs(incidence).sum(axis=0) > 0)
    runs_here = np.isin(grid.units[:, BUS], buses[:, BUS])
    units, (quadratic, linear, fixed) = grid.units[runs_here], grid.costs[runs_here].T

    angle, output = cp.Variable(is_seen.sum()), cp.Variable(len(units))
    across = incidence[:, is_seen] @ angle
    flow = cp.multiply(grid.base * lines[:, X] / (lines[:, R] ** 2 + lines[:, X] ** 2), across)
    supply = (buses[:, [BUS]] == units[:, BUS]) @ output
    balance = incidence[:, is_own].T @ flow + buses[:, LOAD] + buses[:, SHUNT] == supply
    # In MATPOWER, a limit of 0 is no limit.
    rating, least, most = (lines[:, column] for column in (RATING, LEAST_ANGLE, MOST_ANGLE))
    limits = [cp.abs(flow[rating > 0]) <= rating[rating > 0], output >= units[:, LEAST], output <= units[:, MOST]]
    limits += [across[least != 0] >= np.radians(least[least != 0]), across[most != 0] <= np.radians(most[most != 0])]
    limits += [angle[grid.buses[is_seen, TYPE] == REFERENCE_TYPE] == 0]
    cost = quadratic @ cp.square(output) + linear @ output + fixed.sum()

    is_border = abs(incidence[incidence @ is_own != 0]).sum(axis=0) > 0
    shared = {f"angle {grid.buses[is_seen, BUS][k]:.0f}": angle[k] for k in np.flatnonzero(is_border[is_seen])}
    return rp.from_cvxpy(cp.Problem(cp.Minimize(cost), [balance, *limits]), shared), balance


def solve(grid: Grid) -> tuple[rp.Result, np.ndarray]:
    """The result, and each bus's price."""
    users, balances = zip(*(region(grid, i) for i in range(grid.regions.max() + 1)), strict=True)
    result = rp.solve(users, tol=1e-6)
    prices = np.empty(len(grid.buses))
    # A bus's price is known only to its region, which publishes it for the picture.
    for i, own in publish(result, {i: balances[i].dual_value for i in result.local}).items():
        prices[grid.regions == i] = own
    return result, prices


def main(path: Path = CASE) -> None:
    grid = read(path)
    result, prices = solve(grid)
    if 0 not in result.local:
        return
    print(result.message)
    if result.status != "converged":
        return
    print(f"cost {result.objective:.2f} $/h; prices from {prices.min():.2f} to {prices.max():.2f} $/MWh")
    with picture("power_flow.png", "The price of power at each bus", "bus", "price ($/MWh)") as axes:
        for i in range(result.users):
            axes.plot(grid.buses[grid.regions == i, BUS], prices[grid.regions == i], "o", label=f"region {i}")
        axes.legend()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
