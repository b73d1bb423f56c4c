"""Runs in which only round trips count, each beside a bare exchange on the same links. See scripts/slow-links."""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import figure, heading, row, spread
from mpi4py import MPI
from programs import TOL, from_matpower

import randproj_mpi as rp
from randproj_mpi.models.programs import DealtProgram
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.team import Team

WORLD, REPEATS, BARE_ROUNDS = MPI.COMM_WORLD, 3, 100
HEART_COLUMNS = "age,sex,cp,trestbps,chol,fbs,restecg,thalach,exang,oldpeak,slope,ca,thal,num"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    WORLD.Barrier()
    began = time.perf_counter()
    outcome = work()
    return WORLD.allreduce(time.perf_counter() - began, MPI.MAX), outcome


def bare_round() -> float:
    """Seconds for every rank to swap 100 numbers with every other. That is half a round trip."""
    others = [rank for rank in range(WORLD.size) if rank != WORLD.rank]
    outbox, inboxes = np.zeros(100), np.zeros((WORLD.size, 100))

    def rounds() -> None:
        for _ in range(BARE_ROUNDS):
            requests = [WORLD.Irecv(inboxes[rank], rank) for rank in others]
            MPI.Request.Waitall(requests + [WORLD.Isend(outbox, rank) for rank in others])

    return timed(rounds)[0] / BARE_ROUNDS


def logistic_fit(data: Path) -> Callable[[], Any]:
    """The manual's fit of the four hospitals, from their raw files."""
    options = {"penalty": "none", "site_effects": True, "names": HEART_COLUMNS.split(","), "positive": [1, 2, 3, 4]}
    options |= {"target": "num", "categorical": ["cp", "restecg"], "drop": ["slope", "ca", "thal"]}
    return lambda: rp.fit("logistic", data / "csv/heart{user}.data", **options)


def grid(path: Path) -> Callable[[], Any]:
    (team := Team()).place(WORLD.size, Settings())
    dealt = DealtProgram(team, from_matpower(path))
    return lambda: rp.solve(dealt.user, users=WORLD.size, tol=TOL)


def measure(name: str, work: Callable[[], Any]) -> None:
    bare, wholes, loops = [], [], []
    for _ in range(REPEATS):
        bare.append(bare_round())
        seconds, result = timed(work)
        assert result.status == "converged", result.message
        wholes.append(seconds)
        loops.append(result.seconds)
    shares = [100 * (loop / (result.iterations * each) - 1) for loop, each in zip(loops, bare, strict=True)]
    if WORLD.rank == 0:
        added = "" if result.method == "newton" else spread(shares)
        milliseconds = figure(1e3 * statistics.median(bare))
        row(name, f"{result.iterations:,}", spread(wholes), spread(loops), milliseconds, added)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with csv/ and grids/")
    data = parser.parse_args().data
    bare_round()  # opens the connections
    if WORLD.rank == 0:
        heading("run", "rounds", "seconds in all", "in the rounds", "ms a bare round", "% added to bare rounds")
    measure("logistic fit", logistic_fit(data))
    measure("500-bus grid", grid(next((data / "grids").glob("*case500*.m"))))
    measure("the paper's problem", lambda: rp.solve(rp.paper_user, network=rp.ring_of_cliques(48), tol=TOL))
