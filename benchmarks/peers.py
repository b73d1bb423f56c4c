"""The other side of each pair in speed.py: `python peers.py NAME ARGUMENTS`. Each prints what it found as JSON.

So that answers can be compared, DISROPT runs Algorithm 4.1 with cyclic sampling, and NumPy runs Algorithm 3.1 with
our draws. Each imports only what it uses, since some are timed as whole processes.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def _on_ranks(folder: str) -> tuple[Any, dict[str, Any], Any, list[int]]:
    """The world, this rank's data, its row of weights, and its neighbours in cyclic order."""
    from mpi4py import MPI

    world, saved = MPI.COMM_WORLD, np.load(Path(folder, f"paper{MPI.COMM_WORLD.size}.npz"))
    own = {name: saved[name][world.rank].copy() for name in saved}
    cycle = [(world.rank + hop) % world.size for hop in range(1, world.size)]
    return world, own, own["W"], [peer for peer in cycle if own["W"][peer] > 0]


def _timed(world: Any, work: Callable[[], Any]) -> dict[str, Any] | None:
    world.Barrier()
    began = time.perf_counter()
    x = work()
    world.Barrier()
    seconds, everyone = time.perf_counter() - began, world.gather(np.ravel(x))
    return {"seconds": seconds, "x": np.mean(everyone, axis=0).tolist()} if world.rank == 0 else None


def bare_exchange(folder: str, rounds: str) -> dict[str, Any] | None:
    from mpi4py import MPI

    world, own, _, neighbours = _on_ranks(folder)
    sent, inbox = np.full(len(own["start"]), float(world.rank)), np.full((len(neighbours), len(own["start"])), -1.0)
    requests = [world.Recv_init(row, peer) for row, peer in zip(inbox, neighbours, strict=True)]
    requests += [world.Send_init(sent, peer) for peer in neighbours]

    def work() -> Any:
        start_all, wait_all = MPI.Prequest.Startall, MPI.Request.Waitall
        for _ in range(int(rounds)):
            start_all(requests)
            wait_all(requests)
        return sent

    found = _timed(world, work)
    assert (neighbours == inbox.T).all()
    for request in requests:
        request.Free()
    return found


def _project(x: Any, center: Any, radius: float) -> Any:
    length = np.linalg.norm(x - center)
    return x if length <= radius else center + radius / length * (x - center)


def _disropt(folder: str, rounds: str, make_step: Callable[[dict[str, Any]], Callable[[Any, int], Any]]) -> Any:
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    world, own, weights, neighbours = _on_ranks(folder)
    step = make_step(own)

    class Method(Consensus):
        def _update_local_solution(self, x: Any, k: int) -> None:
            self.x = step(x, k)

    agent = Agent(in_neighbors=list(neighbours), out_neighbors=list(neighbours), in_weights=weights.tolist())
    method = Method(agent, own["start"][:, None])

    def work() -> Any:
        for k in range(int(rounds)):
            method.iterate_run(k=k)
        return method.x

    return _timed(world, work)


def disropt_numpy(folder: str, rounds: str) -> Any:
    def make_step(own: dict[str, Any]) -> Callable[[Any, int], Any]:
        a, b, c, r = own["weights"][:, None], own["center"][:, None], own["centers"][:, :, None], own["radii"]
        return lambda v, k: _project(v - a * np.sign(v - b) / (k + 1), c[k % len(r)], r[k % len(r)])

    return _disropt(folder, rounds, make_step)


def disropt_objects(folder: str, rounds: str) -> Any:
    from disropt.constraints.projection_sets import Circle
    from disropt.functions import Norm, Variable

    def make_step(own: dict[str, Any]) -> Callable[[Any, int], Any]:
        a, b = own["weights"], own["center"]
        f = Norm(np.diag(a) @ Variable(len(a)) - (a * b)[:, None], order=1)
        balls = [Circle(c[:, None], float(r)) for c, r in zip(own["centers"], own["radii"], strict=True)]
        return lambda v, k: balls[k % len(balls)].projection(v - f.subgradient(v) / (k + 1))

    return _disropt(folder, rounds, make_step)


def batched_numpy(folder: str, rounds: str) -> dict[str, Any]:
    saved = np.load(Path(folder, "paper48.npz"))
    a, b, c, r, x, W = (saved[name] for name in ("weights", "center", "centers", "radii", "start", "W"))
    users, draws = np.arange(len(x)), np.load(Path(folder, "draws.npy"))
    began = time.perf_counter()
    for k in range(int(rounds)):
        v, reach, centers = W @ x, a / (k + 1), c[users, draws[k]]
        gaps = v - np.clip(v - b, -reach, reach) - centers
        lengths = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        x = centers + np.minimum(1, r[users, draws[k]] / lengths)[:, None] * gaps
    return {"seconds": time.perf_counter() - began, "x": x.mean(axis=0).tolist()}


def _clarabel(cost: Any, constraints: list[Any], tol: float) -> float:
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, tol_gap_rel=tol, tol_gap_abs=tol, tol_feas=tol)
    return problem.value


def _gathered(folder: str) -> tuple[Any, Any, Any, Any]:
    import cvxpy as cp

    saved = np.load(Path(folder, "paper48.npz"))
    x = cp.Variable(saved["weights"].shape[1])
    cost = cp.sum(cp.multiply(saved["weights"], cp.abs(x[None, :] - saved["center"])))
    return x, cost, saved["centers"].reshape(-1, x.size), saved["radii"].ravel()


def cvxpy_paper(folder: str) -> dict[str, Any]:
    import cvxpy as cp

    x, cost, centers, radii = _gathered(folder)
    return {"objective": _clarabel(cost, [cp.norm(x[None, :] - centers, axis=1) <= radii], 1e-6)}


def constraint_generation(folder: str) -> dict[str, Any]:
    import cvxpy as cp

    (x, cost, centers, radii), chosen = _gathered(folder), list[int]()
    began = time.perf_counter()
    while True:
        balls = [cp.norm(x[None, :] - centers[chosen], axis=1) <= radii[chosen]] if chosen else []
        objective = _clarabel(cost, balls, 1e-6)
        excess = np.linalg.norm(x.value - centers, axis=1) - radii
        excess[chosen] = 0
        if excess.max() <= 1e-6:
            return {"objective": objective, "seconds": time.perf_counter() - began}
        chosen += [ball for ball in np.argsort(-excess)[:50] if excess[ball] > 0]


def cvxpy_halfspaces(folder: str) -> dict[str, Any]:
    import cvxpy as cp

    A, b = (np.concatenate([np.load(Path(folder, f"{name}{user}.npy")) for user in range(4)]) for name in "Ab")
    x = cp.Variable(A.shape[1])
    return {"objective": _clarabel(2 * cp.sum_squares(x - np.load(Path(folder, "target.npy"))), [A @ x <= b], 1e-6)}


def cvxpy_svm(path: str) -> dict[str, Any]:
    import cvxpy as cp
    from sklearn.datasets import load_svmlight_file

    A, y = load_svmlight_file(path)
    w, b = cp.Variable(A.shape[1]), cp.Variable()
    return {"objective": _clarabel(cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - cp.multiply(y, A @ w + b))), [], 1e-4)}


def scikit_learn_svm(path: str, estimator: str) -> dict[str, Any]:
    from sklearn import datasets, svm

    A, y = datasets.load_svmlight_file(path)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    model = svm.SVC(kernel="linear") if estimator == "SVC" else svm.LinearSVC(loss="hinge", random_state=0)
    w = model.fit(A, y).coef_
    w = np.ravel(w.toarray() if estimator == "SVC" else w)
    return {"objective": w @ w / 2 + np.maximum(0, 1 - y * (A @ w + model.intercept_)).sum()}


if __name__ == "__main__":
    if (found := globals()[sys.argv[1]](*sys.argv[2:])) is not None:
        print(json.dumps(found))
