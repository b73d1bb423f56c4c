"""Records everything that a rank sends, through a communicator that allows nothing else."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

import randproj_mpi as rp
from randproj_mpi.paper import instance

pytestmark = pytest.mark.mpi(min_size=4)
RANK, SIZE, D = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, 23


class Recorder:
    """Has no collectives and no pickling methods, so a run that used one would fail."""

    def __init__(self):
        self.comm = MPI.COMM_WORLD.Dup()
        self.rank, self.size, self.rounds, self.others = RANK, SIZE, [], []
        self.Irecv, self.Iprobe, self.Free = (
            self.comm.Irecv,
            self.comm.Iprobe,
            self.comm.Free,
        )
        recorder = self

        class Request(MPI.Prequest):
            sent = None

            @classmethod
            def Startall(cls, requests):
                recorder.rounds.append(
                    [(request.sent[0], request.sent[1].copy()) for request in requests if request.sent]
                )
                super().Startall(requests)

        self.Request = Request

    def Dup(self):
        return self

    def Isend(self, buffer, peer, tag):
        self.others.append((peer, bytes(buffer)))
        return self.comm.Isend(buffer, peer, tag)

    def Recv_init(self, buffer, peer, tag):
        return self.Request(self.comm.Recv_init(buffer, peer, tag))

    def Send_init(self, buffer, peer, tag):
        request = self.Request(self.comm.Send_init(buffer, peer, tag))
        request.sent = peer, buffer
        return request

    def everything(self):
        return b"".join([data for _, data in self.others] + [x.tobytes() for sends in self.rounds for _, x in sends])


def user(i):
    return rp.paper_user(i, D)


@pytest.mark.parametrize("method", ["proximal", "subgradient", "primal-dual"])
@pytest.mark.parametrize("kind", ["ring", "path", "complete"])
def test_estimates_go_to_neighbours_in_cyclic_order(method, kind):
    recorder, network = Recorder(), getattr(rp, kind)(SIZE)
    rp.solve(user, network=network, method=method, iterations=20, comm=recorder)
    cycle = [(RANK + hop) % SIZE for hop in range(1, SIZE)]
    neighbours = [peer for peer in cycle if network.matrix()[peer, RANK] > 0]
    assert [[peer for peer, _ in sends] for sends in recorder.rounds] == [neighbours] * 20
    for k in (0, 7, 19):
        x_k = rp.solve(user, network=network, method=method, iterations=k, comm=MPI.COMM_SELF).estimates[RANK]
        assert all(sent.tolist() == [x_k.tolist()] for _, sent in recorder.rounds[k])
    assert {peer for peer, _ in recorder.others} == ({0} if RANK else {1, 2, 3}), "the monitor's messages"


@pytest.mark.parametrize(
    "network", [rp.gossip(rp.complete(SIZE)), replace(rp.complete(SIZE), link_failure=0.5)], ids=["gossip", "failures"]
)
def test_only_the_rounds_own_links_are_used(network):
    recorder = Recorder()
    rp.solve(user, network=network, method="proximal", iterations=40, comm=recorder)
    expected = [set(np.flatnonzero(network.matrix(k)[:, RANK])) - {RANK} for k in range(40)]
    assert [{peer for peer, _ in sends} for sends in recorder.rounds] == [peers for peers in expected if peers]


def leaks(values, traffic):
    return [
        value
        for value in np.ravel(values).tolist()
        if struct.pack("d", value) in traffic or repr(value).encode() in traffic
    ]


def likeness(vectors, recorder):
    """The best correlation of one of the vectors with a run of numbers that was sent, so in any units or offset."""
    buffers = [data for _, data in recorder.others] + [x.tobytes() for sends in recorder.rounds for _, x in sends]
    numbers = np.concatenate([np.frombuffer(data[: len(data) // 8 * 8]) for data in buffers])
    vectors = np.atleast_2d(vectors)
    windows = sliding_window_view(np.where(abs(numbers) < 1e100, numbers, 0), vectors.shape[1])

    def standardised(rows):
        rows = rows - rows.mean(axis=1, keepdims=True)
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100)

    return abs(standardised(windows) @ standardised(vectors).T).max()


@pytest.mark.parametrize("method", ["proximal", "subgradient", "primal-dual"])
def test_no_data_leaves_its_rank(method, shared_folder):
    def private(i):
        own = instance.data(i, D)
        return rp.User(
            rp.Linear(own["weights"]),
            [rp.Balls(own["centers"], own["radii"]), rp.Halfspaces(own["center"], 1)],
            instance.start(i, D),
        )

    recorder = Recorder()
    rp.solve(private, method=method, iterations=100, comm=recorder, out="run")
    assert leaks(instance.start(RANK, D), recorder.everything()), "the search must be able to find something"
    assert not any(leaks(values, recorder.everything()) for values in instance.data(RANK, D).values())
    assert likeness(3 * instance.start(RANK, D) + 1, recorder) > 0.999, "and so must this one"
    assert likeness(np.vstack(list(instance.data(RANK, D).values())), recorder) < 0.999


@pytest.mark.parametrize("model", ["svm", "lasso", "chebyshev"])
@pytest.mark.parametrize("precondition", ["on", "off"])
def test_a_fit_sends_no_row_and_no_more_for_more_rows(model, precondition, shared_folder):
    largest = []
    for rows in (100, 3000):
        X = np.random.default_rng(RANK).normal(size=(rows, D)) * np.linspace(1, 5, D)
        y = X[:, 0] + X[:, 1] > 0 if model == "svm" else X @ np.arange(D) + np.sin(X[:, 0])
        recorder = Recorder()
        rp.fit(model, lambda i, site=(X, y): site, precondition=precondition, iterations=30, comm=recorder)
        largest.append(max(len(data) for _, data in recorder.others))
        assert not leaks(X[:20], recorder.everything())
        assert likeness(np.vstack([X[:100], X[:D].T]), recorder) < 0.999
    assert max(largest) <= 8 * (D + 2) ** 2, "nothing is larger than the sum of A^T A"


@pytest.mark.parametrize(
    ("precondition", "rows", "shared"), [("on", 3, True), ("auto", 3, False), ("auto", 60, True), ("off", 60, False)]
)
def test_column_sums_leave_only_when_allowed(precondition, rows, shared):
    A = np.random.default_rng(RANK).integers(1000, 9000, (rows, 5)).astype(float)
    recorder = Recorder()
    rp.solve(lambda i: rp.User(rp.SquaredLoss(A, 1)), precondition=precondition, iterations=5, comm=recorder)
    assert bool(leaks(A.T @ A, recorder.everything())) == (shared and RANK > 0)


@pytest.mark.parametrize("network", [None, "path"])
def test_only_shared_entries_travel(network, shared_folder):
    """Each user shares a border with the next, and the first and the last share one more variable."""

    def region(i):
        names = [f"border {i}", f"border {i + 1}", "ends" if i in (0, SIZE - 1) else f"idle {i}"]
        names += [f"own {i} {j}" for j in range(D)]
        rng = np.random.default_rng(i)
        return rp.User(rp.SquaredLoss(rng.normal(size=(40, D + 3)), rng.normal(size=40)), variables=names)

    recorder = Recorder()
    result = rp.solve(region, network=network, comm=recorder, out="run")
    # On the path, the users in between relay the ends' variable.
    expected = {peer: 2 if network else 1 for peer in (RANK - 1, RANK + 1) if 0 <= peer < SIZE or not network}
    expected = {peer % SIZE: count for peer, count in expected.items()}
    assert [{peer: x.size for peer, x in sends} for sends in recorder.rounds] == [expected] * result.iterations
    assert result.status == "converged" and (RANK > 0 or leaks(result.x, recorder.everything()))
    private = result.local[RANK].x[3:]
    assert not leaks(private, recorder.everything()) and likeness(private, recorder) < 0.999
