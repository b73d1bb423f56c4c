"""The other side of each race in speed.py. Nothing here uses the package.

Those that need ranks run as `python peers.py NAME FOLDER ROUNDS`, and print what they found as JSON. So that answers
can be compared, DISROPT runs Algorithm 4.1 with cyclic sampling, and NumPy runs Algorithm 3.1 with our draws.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

# Rounds of the paper's methods.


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
    requests = [world.Send_init(sent, peer) for peer in neighbours]
    requests += [world.Recv_init(row, peer) for row, peer in zip(inbox, neighbours, strict=True)]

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


def disropt(folder: str, rounds: str) -> Any:
    """With a step in NumPy, which is far faster than its own function objects."""
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    world, own, weights, neighbours = _on_ranks(folder)
    a, b, c, r = own["weights"][:, None], own["center"][:, None], own["centers"][:, :, None], own["radii"]

    class Method(Consensus):
        def _update_local_solution(self, v: Any, k: int) -> None:
            self.x = _project(v - a * np.sign(v - b) / (k + 1), c[k % len(r)], r[k % len(r)])

    agent = Agent(in_neighbors=list(neighbours), out_neighbors=list(neighbours), in_weights=weights.tolist())
    method = Method(agent, own["start"][:, None])

    def work() -> Any:
        for k in range(int(rounds)):
            method.iterate_run(k=k)
        return method.x

    return _timed(world, work)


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


# Constraint generation. Clarabel is called directly, so that no modelling layer adds to its time.


def _clarabel(P: Any, q: Any, A: Any, b: Any, tol: float, cone: int = 0) -> Any:
    """Minimises z . P z / 2 + q . z with A z <= b, but for that many last rows, which are a second-order cone."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = tol
    cones = [clarabel.NonnegativeConeT(len(b) - cone), *([clarabel.SecondOrderConeT(cone)] if cone else [])]
    return np.array(clarabel.DefaultSolver(sp.csc_matrix(P), q, sp.csc_matrix(A), b, cones, settings).solve().x)


def _generate(solve: Callable[[list[int]], Any], excess: Callable[[Any], Any], at_once: int, tol: float) -> Any:
    chosen: list[int] = []
    while True:
        distances = excess(x := solve(chosen))
        distances[chosen] = 0
        if distances.max() <= tol:
            return x
        worst = np.argpartition(-distances, at_once)[:at_once]
        chosen += worst[distances[worst] > 0].tolist()


def generate_balls(data: list[Any], tol: float) -> Any:
    """The paper's problem, with 50 more of the violated balls each time.

    Each term a |x_j - b| has a variable above it. With t >= |x|^2, the balls are linear rows and share one cone.
    """
    a, b, c, r = data
    d = a.shape[1]
    c, r = c.reshape(-1, d), r.ravel()
    squares, terms = np.einsum("ij,ij->i", c, c), a.size

    def solve(chosen: list[int]) -> Any:
        copies, above = sp.vstack([sp.eye(d)] * len(a)), -sp.eye(terms)
        balls = np.column_stack([-2 * c[chosen], np.ones(len(chosen))])
        cone = -sp.block_diag([2 * sp.eye(d), [[1]]]).tocsr()[[d, *range(d + 1)]]
        on_x = sp.hstack([copies, sp.csr_matrix((terms, 1))])
        A = sp.bmat([[on_x, above], [-on_x, above], [sp.csr_matrix(balls), None], [cone, None]])
        sides = np.concatenate([b.ravel(), -b.ravel(), r[chosen] ** 2 - squares[chosen], [1], np.zeros(d), [-1]])
        q = np.concatenate([np.zeros(d + 1), a.ravel()])
        return _clarabel((len(q), len(q)), q, A, sides, tol, d + 2)[:d]

    def solve_or_start(chosen: list[int]) -> Any:
        """Without balls, the answer is each coordinate's weighted median."""
        return solve(chosen) if chosen else np.quantile(b, 0.5, axis=0, weights=a, method="inverted_cdf")

    return _generate(solve_or_start, lambda x: np.sqrt(x @ x - 2 * (c @ x) + squares) - r, 50, tol)


def generate_halfspaces(A: Any, b: Any, target: Any, tol: float) -> Any:
    """The nearest point to the target with A x <= b, with twice as many more rows each time as x has entries."""

    def solve(chosen: list[int]) -> Any:
        return _clarabel(sp.eye(len(target)), -target, A[chosen], b[chosen], tol) if chosen else target

    return _generate(solve, lambda x: A @ x - b, 2 * len(target), tol)


# Fits.


class Regression(NamedTuple):
    """The sum of the rows' hinge losses or halved absolute errors, plus |w|^2 / 2; with G w <= 0.

    The intercept comes last. LIBLINEAR and ReHLine penalise it too, and we do not.
    """

    model: str  # "svm" or "quantile"
    X: Any
    y: Any
    G: Any = None

    def with_ones(self) -> Any:
        ones = np.ones((len(self.y), 1))
        return sp.hstack([self.X, ones], "csr") if sp.issparse(self.X) else np.hstack([self.X, ones])

    def objective(self, x: Any, penalises_intercept: bool) -> float:
        t, w = self.X @ x[:-1] + x[-1], x if penalises_intercept else x[:-1]
        return w @ w / 2 + (np.maximum(0, 1 - self.y * t) if self.model == "svm" else abs(self.y - t) / 2).sum()

    def violation(self, x: Any) -> float:
        """The distance to the furthest half-space, over the length of w."""
        w = x[:-1]
        return 0.0 if self.G is None else (self.G @ w / np.linalg.norm(self.G, axis=1)).max() / np.linalg.norm(w)

    def optimum(self, penalises_intercept: bool) -> float:
        A, (n, d) = sp.csr_matrix(self.with_ones()), self.X.shape
        if self.model == "svm":
            lines, sides = [sp.diags(-self.y) @ A, sp.csr_matrix(A.shape)], [-np.ones(n), np.zeros(n)]
        else:
            lines, sides = [A / 2, -A / 2], [self.y / 2, -self.y / 2]
        rows = [[line, -sp.eye(n)] for line in lines]
        if self.G is not None:
            rows.append([np.pad(self.G, [(0, 0), (0, 1)]), None])
            sides.append(np.zeros(len(self.G)))
        P = sp.diags(np.concatenate([np.ones(d), [penalises_intercept], np.zeros(n)]))
        z = _clarabel(P, np.repeat([0.0, 1.0], [d + 1, n]), sp.bmat(rows), np.concatenate(sides), 1e-9)
        return self.objective(z[: d + 1], penalises_intercept)


def liblinear(problem: Regression) -> Callable[[float], Any]:
    from sklearn.svm import LinearSVC, LinearSVR

    def solve(tol: float) -> Any:
        options = {"tol": tol, "max_iter": 100_000, "random_state": 0}
        model = LinearSVC(loss="hinge", **options) if problem.model == "svm" else LinearSVR(C=0.5, **options)
        model.fit(problem.X, problem.y)
        return np.append(model.coef_, model.intercept_)

    return solve


def rehline(problem: Regression) -> Callable[[float], Any]:
    from rehline import plqERM_Ridge

    A, loss = problem.with_ones(), {"name": "svm"} if problem.model == "svm" else {"name": "QR", "qt": 0.5}
    limits = []
    if problem.G is not None:
        limits = [{"name": "custom", "A": -np.pad(problem.G, [(0, 0), (0, 1)]), "b": np.zeros(len(problem.G))}]
    return lambda tol: plqERM_Ridge(loss, constraint=limits, C=1, tol=tol, max_iter=300_000).fit(A, problem.y).coef_


if __name__ == "__main__":
    if (found := globals()[sys.argv[1]](*sys.argv[2:])) is not None:
        print(json.dumps(found))
