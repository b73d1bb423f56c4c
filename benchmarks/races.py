"""The admm method beside other solvers, on solve time. Every side runs in a process of its own."""

import argparse
import pickle
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import programs
import two_stage
from common import HERE, execute, figure, heading, machine, row, spread

SOLVERS = {
    "lp": ["admm", "admm_with_hindsight", "pdlp", "highs", "clarabel"],
    "qp": ["admm", "admm_with_hindsight", "scs", "osqp", "highs", "clarabel"],
}
SMALL, LARGE = 30, 1750  # customers, for 8,660 and 504,020 variables
HEDGING_WEIGHTS = (1, 3, 10)


def collection(data: Path, folder: str, limit: float) -> None:
    """A program that is not solved counts as the time limit."""
    cases = [
        (SimpleNamespace(**programs.load(path)._asdict()), float(optimum))
        for path, optimum in programs.cases(data, folder)
    ]
    heading(folder, f"solved, of {len(cases)}", "ms, geometric mean", "over admm's", "its quartiles", "faster on")
    with tempfile.NamedTemporaryFile() as saved:
        pickle.dump((cases, limit), saved)
        saved.flush()
        ours = None
        for solver in SOLVERS[folder]:
            found = execute([sys.executable, HERE / "program_solvers.py", solver, saved.name]).result["seconds"]
            seconds = np.array([each or limit for each in found])
            ours = seconds if ours is None else ours
            mean, ratio = (np.exp(np.log(each).mean()) for each in (seconds, seconds / ours))
            quartiles = " to ".join(map(figure, np.quantile(seconds / ours, [0.25, 0.75])))
            row(solver, sum(seconds < limit), figure(1e3 * mean), figure(ratio), quartiles, sum(seconds < ours))


def _side(name: str, customers: int, *options: float, ranks: int | None = None) -> dict[str, Any]:
    return execute([sys.executable, HERE / "two_stage.py", name, customers, *options], ranks).result


def _at_its_loosest(peer: str, customers: int, optimum: float, repeats: int) -> list[dict[str, Any]]:
    for tol in 10 * two_stage.TOL / 10 ** np.arange(5):
        if two_stage.is_accurate(report := _side(peer, customers, tol), optimum):
            break
    return [report, *(_side(peer, customers, tol) for _ in range(repeats - 1))]


def scenarios(customers: int, repeats: int) -> None:
    heading(f"{customers:,} customers", "ranks", "rounds", "seconds", "error", "worst row", "accurate")
    exact = _side("highs_ipm", customers, 1e-8)

    def show(name: str, ranks: int, reports: list[dict[str, Any]]) -> None:
        last, seconds = reports[-1], spread([report["seconds"] for report in reports])
        errors = (f"{error:.0e}" for error in (abs(last["objective"] / exact["objective"] - 1), last["worst row"]))
        accurate = all(two_stage.is_accurate(report, exact["objective"]) for report in reports)
        row(name, ranks, last.get("rounds", ""), seconds, *errors, accurate)

    for ranks in (2, 1):
        show("admm", ranks, [_side("ours", customers, ranks=ranks) for _ in range(repeats)])
    for peer in ("clarabel", "highs", "highs_ipm"):
        show(peer, 1, _at_its_loosest(peer, customers, exact["objective"], repeats))
    for rho in HEDGING_WEIGHTS if customers == SMALL else ():
        show(f"hedging, rho = {rho}", 2, [_side("hedging", customers, exact["objective"], rho, ranks=2)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", default=[*SOLVERS, "small", "large"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seconds", type=float, default=5, help="for each program of a collection")
    parser.add_argument("--repeats", type=int, default=3, help="of the two-stage program")
    given = parser.parse_args()
    print(machine())
    for race in given.races:
        if race in SOLVERS:
            collection(given.data, race, given.seconds)
        else:
            scenarios({"small": SMALL, "large": LARGE}[race], given.repeats)
