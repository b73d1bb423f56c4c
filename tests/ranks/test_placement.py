import numpy as np
import pytest
from mpi4py import MPI
from support import catalogue
from support.conic_models import random_model
from support.parties import parties
from support.studies import FEATURES, study

import randproj_mpi as rp
from randproj_mpi.kernels.answers import Profile
from randproj_mpi.problem import Settings
from randproj_mpi.runtime import tree
from randproj_mpi.runtime.solver import Solver
from randproj_mpi.runtime.team import Team

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def _with_relays(monkeypatch):
    """As in a job of more ranks than the radix. All other jobs in the tests have the real one."""
    monkeypatch.setattr(tree, "RADIX", 2)


def assert_same_bits(run):
    together, alone = run(WORLD), run(MPI.COMM_SELF)
    assert (together.ranks, alone.ranks) == (WORLD.size, 1)
    for name in ("status", "iterations", "objective", "max_violation", "F", "D", "messages", "residuals", "conflicts"):
        assert getattr(together, name) == getattr(alone, name)
    assert together.x.tobytes() == alone.x.tobytes()
    assert together.history["F"].tobytes() == alone.history["F"].tobytes()
    assert together.estimates is None if WORLD.rank else together.estimates.tobytes() == alone.estimates.tobytes()
    assert (together.gap, together.certificate, together.message) == (alone.gap, alone.certificate, alone.message)
    return together


@pytest.mark.parametrize("users", [4, 7, 48])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "primal-dual", "network": "ring-of-cliques", "tol": 1e-6},
        {"method": "proximal", "network": "directed-ring", "tol": 0.1, "iterations": 300},
        {"method": "subgradient", "network": "gossip", "sampling": "shuffled"},
        {"method": "proximal", "network": "random", "link_failure": 0.3, "monitor": "dedicated"},
    ],
    ids=lambda options: options["network"],
)
def test_the_papers_problem(users, options):
    assert_same_bits(lambda comm: rp.solve(rp.paper_user, users=users, comm=comm, **options))


@pytest.mark.parametrize("seed", range(6))
def test_mixed_problems(seed):
    users, dimension, _ = catalogue.random_problem(seed, 6)
    assert_same_bits(lambda comm: rp.solve(users, dimension=dimension, comm=comm))


@pytest.mark.filterwarnings("ignore:using the proximal method")
@pytest.mark.parametrize(("extra", "method"), [([], "admm"), ([rp.NonexpansiveMap(lambda x: x)], "proximal")])
def test_all_ranks_choose_one_method(extra, method):
    rows = np.eye(30) + np.eye(30, k=1)
    users = [rp.User(rp.Linear(-1), [rp.Halfspaces(rows, 1 + i), *extra * (i == 2)]) for i in range(4)]
    assert assert_same_bits(lambda comm: rp.solve(users, comm=comm, monitor="dedicated")).method == method


def test_an_infeasible_problem():
    users = [rp.User(rp.L1(), rp.Balls([3 * i, 0], 4)) for i in range(5)]
    assert assert_same_bits(lambda comm: rp.solve(users, comm=comm)).status == "infeasible"


def test_an_unbounded_problem():
    users = [rp.User(rp.Linear([-1, -i]), rp.Halfspaces([1, -1], i)) for i in range(5)]
    result = assert_same_bits(lambda comm: rp.solve(users, comm=comm, monitor="dedicated"))
    assert result.certificate["kind"] == "unbounded"


@pytest.mark.parametrize("users", range(4, 24))
def test_a_reduction_has_the_same_bits_on_any_ranks(users):
    values = np.random.default_rng(users).normal(size=(users, 50)) * np.logspace(0, 12, users)[:, None]
    found = []
    for comm, monitor in ((None, "shared"), (WORLD, "shared"), (WORLD, "dedicated")):
        team = Team(comm)
        team.place(users, Settings(monitor=monitor))
        own = values[team.own_users.start : team.own_users.stop]
        found += team.reduce_everywhere(Profile(slopes=own, widths=own, opaque=own[:, 0]))
    assert len({record.slopes.tobytes() for record in found}) == 1
    for record in found:
        assert record.slopes == pytest.approx(values.sum(axis=0))
        assert (record.widths.tolist(), record.opaque) == (values.min(axis=0).tolist(), values[:, 0].max())


@pytest.mark.parametrize("model", ["svm", "quantile", "chebyshev"])
@pytest.mark.parametrize("monitor", ["shared", "dedicated"])
def test_fits_from_one_file(shared_folder, model, monitor):
    if WORLD.rank == 0:
        X = np.random.default_rng(0).normal(3, [1, 40, 0.1], (50, 3))
        np.savetxt("data.csv", np.column_stack([X, X[:, 0] > 10 * X[:, 2] - 27]), delimiter=",", header="a,b,c,y")
    WORLD.Barrier()
    assert_same_bits(
        lambda comm: rp.fit(model, "data.csv", target="y", users=7, nonnegative=True, monitor=monitor, comm=comm)
    )


def test_a_rank_builds_only_its_own_users():
    built = []
    rp.solve(lambda i: built.append(i) or rp.paper_user(i), users=2 * WORLD.size, iterations=1)
    assert built == [2 * WORLD.rank, 2 * WORLD.rank + 1]


def test_two_halves_solve_different_problems_at_once():
    half = WORLD.Split(WORLD.rank % 2)
    result = rp.solve(lambda i: rp.User(rp.SquaredDistance([WORLD.rank])), comm=half, tol=1e-8)
    half.Free()
    assert result.x == pytest.approx([1 + WORLD.rank % 2])


def test_bad_input_is_raised_on_every_rank():
    with pytest.raises(rp.InputError, match="user 2: radii is -1"):
        rp.solve(lambda i: rp.User(constraints=rp.Balls([0], -1 if i == 2 else 1)))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("options", [{}, {"network": "path"}, {"monitor": "dedicated"}], ids=str)
@pytest.mark.parametrize("count", [4, 9])
def test_variables_and_couplings(count, options):
    users = parties(0, count).users
    together, alone = (rp.solve(users, comm=comm, tol=1e-6, **options) for comm in (WORLD, MPI.COMM_SELF))
    assert together.status == "converged" and sum(WORLD.allgather(len(together.local))) == count
    for name in ("iterations", "objective", "gap", "messages", "bytes_sent", "names"):
        assert getattr(together, name) == getattr(alone, name)
    assert all(own.x.tobytes() == alone.local[i].x.tobytes() for i, own in together.local.items())
    assert together.prices["resource"].tobytes() == alone.prices["resource"].tobytes()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*beyond the paper's proof")
def test_the_papers_method_on_variables_of_ones_own():
    users = parties(0, 6).users
    together, alone = (rp.solve(users, comm=comm, method="proximal", network="path") for comm in (WORLD, MPI.COMM_SELF))
    assert all(own.x.tobytes() == alone.local[i].x.tobytes() for i, own in together.local.items())


@pytest.mark.parametrize("monitor", ["shared", "dedicated"])
@pytest.mark.parametrize(("slope", "ceiling", "kind"), [(1, 4, "infeasible"), (-1, np.inf, "unbounded")])
def test_certificates_over_variables_of_ones_own(slope, ceiling, kind, monitor):
    demand = rp.Coupling("demand", [-1], -5)
    users = [rp.User(rp.Linear([slope]), rp.Box(0, ceiling), variables=[i], couplings=demand) for i in range(5)]
    together, alone = (rp.solve(users, comm=comm, monitor=monitor) for comm in (WORLD, MPI.COMM_SELF))
    assert together.certificate == alone.certificate and together.certificate["kind"] == kind


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*being approximated")
@pytest.mark.parametrize(("seed", "monitor"), [(18, "shared"), (25, "dedicated")])
def test_cvxpy_models_solved_twice(seed, monitor):
    found = []
    for comm in (WORLD, MPI.COMM_SELF):
        model = random_model(seed, 5)
        for vector in model.vectors:
            vector.value = None
        results = [rp.solve(model.users, comm=comm, monitor=monitor, tol=tol) for tol in (1e-3, 1e-6)]
        values = {i: vector.value.tobytes() for i, vector in enumerate(model.vectors) if vector.value is not None}
        assert values.keys() == results[1].local.keys()
        found.append(([result.iterations for result in results], values))
    assert found[0][0] == found[1][0] and found[0][1].items() <= found[1][1].items()


@pytest.mark.parametrize("monitor", ["shared", "dedicated"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("cox", {"time": "months", "event": "died"}),
        ("logistic", {"target": "grade", "penalty": "none", "missing": "mean"}),
        ("poisson", {"target": "visits", "exposure": "years", "penalty": "l1", "cv": 3, "site_effects": True}),
    ],
)
def test_regressions(model, options, monitor):
    sites = study(sizes=(90, 60, 0, 70, 50))
    together, alone = (
        rp.fit(model, sites, columns=FEATURES, monitor=monitor, comm=comm, **options) for comm in (WORLD, MPI.COMM_SELF)
    )
    assert together.status == "converged"
    for name in ("table", "cv", "objective", "score", "aic", "iterations", "warnings"):
        assert getattr(together, name) == getattr(alone, name)


@pytest.mark.parametrize(
    ("model", "shape", "options"), [("logistic", (80_000, 40), {}), ("lasso", (100, 900), {"alpha": 0.05})]
)
def test_sampled_hessians_and_working_sets(model, shape, options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape)
    y = 1.0 * (X[:, :5].sum(axis=1) + rng.logistic(size=len(X)) > 0)
    found = assert_same_bits(lambda comm: rp.fit(model, X, y, users=4, comm=comm, **options))
    assert (found.method, found.status) == ("newton", "converged")


def test_rounds_on_a_fixed_network_call_mpi_directly(monkeypatch):
    """If they could not, they would fall back on mpi4py without a word."""
    found, close = [], Solver.close
    monkeypatch.setattr(Solver, "close", lambda solver: (found.append(solver._exchange.direct), close(solver)))
    rp.solve(rp.paper_user, iterations=3)
    assert found != [] and None not in found
