"""Operators written in Python, streams, maps and callbacks."""

import itertools

import numpy as np
import pyproximal
import pytest

import randproj_mpi as rp
from randproj_mpi import problem
from randproj_mpi.methods.method import Method

METHODS = ["primal-dual", "proximal", "subgradient"]


class Distance(rp.Objective):
    def __init__(self, center):
        self.center = np.array(center, float)

    def value(self, x):
        return abs(x - self.center).sum()

    def prox(self, x, step):
        return x - np.clip(x - self.center, -step, step)

    def subgradient(self, x):
        return np.sign(x - self.center)


class Ceilings(rp.Sets):
    def __len__(self):
        return 2

    def project(self, x, index):
        x[index] = min(x[index], 1)
        return x


@pytest.mark.parametrize("method", METHODS)
def test_subclasses_work_like_built_ins(method):
    centers = [[3, 0.5], [2, 0.25], [4, -1]]
    ours = [rp.User(Distance(center) + rp.SquaredDistance(weights=0.1), Ceilings()) for center in centers]
    built_in = [
        rp.User([rp.L1(1, center), rp.SquaredDistance(weights=0.1)], rp.Halfspaces(np.eye(2), 1)) for center in centers
    ]
    result = rp.solve(ours, dimension=2, method=method)
    assert result.x == pytest.approx([1, 0.25], abs=0.02)
    assert result.x == pytest.approx(rp.solve(built_in, method=method).x, abs=1e-3)


def test_overriding_a_built_in_is_respected():
    class Doubled(rp.L1):
        def value(self, x):
            return 2 * super().value(x)

        def prox(self, x, step):
            return super().prox(x, 2 * step)

    assert rp.solve(rp.User([Doubled(), rp.SquaredDistance([5.0])])).x == pytest.approx([3], abs=1e-3)


@pytest.mark.parametrize("attributes", [{}, {"_kind": None}])
@pytest.mark.parametrize("base", [rp.Balls, rp.Halfspaces, rp.Box, rp.L1, rp.SquaredLoss])
def test_a_subclass_that_skips_its_bases_init_is_refused(base, attributes):
    mine = type("Mine", (base,), {"__init__": lambda self: None, **attributes})()
    user = rp.User(rp.L1(), mine) if isinstance(mine, rp.Sets) else rp.User(mine)
    for use in (lambda: rp.solve(user, dimension=2), lambda: (getattr(mine, "project", None) or mine.value)([1, 2])):
        with pytest.raises(rp.InputError, match=r"Mine has no data; call super\(\).__init__"):
            use()


@pytest.mark.parametrize("base", [Distance, Ceilings, rp.L1, rp.Box])
def test_a_subclass_may_give_its_attributes_any_names(base):
    class Mine(base):
        def __init__(self):
            super().__init__(*([[0, 0]] if base is Distance else []))
            self._name = self._kind = self._rows = self._bounds = self._lacks = self._profile = np.ones(2)

    terms, families = ([], [Mine()]) if issubclass(base, rp.Sets) else ([Mine()], [])
    assert rp.solve(rp.User([rp.SquaredDistance([0.5, 0]), *terms], families)).status == "converged"


def test_the_method_follows_what_an_objective_defines():
    class NoProx(rp.Objective):
        def value(self, x):
            return abs(x - 1).sum()

        def subgradient(self, x):
            return np.sign(x - 1)

    with pytest.warns(RuntimeWarning, match="user 0's NoProx defines no prox"):
        assert rp.solve(rp.User(NoProx()), dimension=1).x == pytest.approx([1], abs=0.01)
    with pytest.raises(rp.InputError, match="use the subgradient method"):
        rp.solve(rp.User(NoProx()), dimension=1, method="proximal")


def test_a_wrong_return_value_is_named():
    class Forgetful(Distance):
        def prox(self, x, step):
            pass

    with pytest.raises(rp.InputError, match=r"Forgetful\.prox returned None; it must return a vector of 2"):
        rp.solve(rp.User(Forgetful([1, 2])), dimension=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_nan_is_never_converged(method):
    class Broken(Ceilings):
        def project(self, x, index):
            return x * np.nan

    assert rp.solve(rp.User(rp.L1(), Broken()), dimension=2, method=method, tol=0.5).status == "diverged"


def test_pyproximal_operators():
    user = rp.User(
        [rp.PyProximalObjective(pyproximal.L1(sigma=1.0)), rp.SquaredDistance([5, -0.5, -2])],
        rp.PyProximalSet(pyproximal.Box(-3, 3)),
    )
    assert rp.solve(user, tol=1e-7).x == pytest.approx([3, 0, -1], abs=1e-5)
    with pytest.raises(rp.InputError, match="wrap it in PyProximalSet"):
        rp.solve(rp.User(rp.PyProximalObjective(pyproximal.Box(0, 1))), dimension=2)


def walls(drawn):
    for k in itertools.count():
        drawn.append(k)
        yield rp.Halfspaces(np.eye(2)[k % 2], 1)


def test_a_stream_gives_one_set_a_round_however_often_the_monitor_looks():
    drawn, objective = [], rp.SquaredDistance([3, 2])
    with pytest.warns(RuntimeWarning, match="using the proximal method.*never shows all of its sets"):
        streamed = rp.solve(rp.User(objective, rp.Stream(walls(drawn))), iterations=200, monitor_every=1)
    listed = rp.User(objective, rp.Halfspaces(np.eye(2), 1), sampling="cyclic")
    known = rp.solve(listed, method="proximal", iterations=200)
    assert len(drawn) == 200
    assert (streamed.x.tolist(), streamed.max_violation) == (known.x.tolist(), known.max_violation)


def test_a_stream_resumes_where_it_was():
    def user(i):
        return rp.User(rp.SquaredDistance([3, 2]), [rp.Box(0), rp.Stream(walls([]))])

    rp.solve(user, users=2, method="proximal", iterations=33, out="run")
    whole = rp.solve(user, users=2, method="proximal", iterations=80)
    assert rp.resume("run", user, iterations=80).estimates.tolist() == whole.estimates.tolist()


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [([rp.Box(0)], {}, "ran out after 1 set"), ([1], {}, "must be one set"), ([], {"tol": 0.1}, "cannot be measured")],
)
def test_bad_streams(sets, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.User(constraints=rp.Stream(sets)), dimension=2, method="proximal", **options)


def test_a_nonexpansive_map_stands_in_for_a_projection():
    # Half way to its mirror image, and further: the fixed points are the diagonal.
    user = rp.User(rp.SquaredDistance([3, 1]), rp.NonexpansiveMap(lambda x: 0.25 * x + 0.75 * x[::-1]))
    assert rp.solve(user, method="proximal").x == pytest.approx([2, 2], abs=0.01)
    with pytest.raises(rp.InputError, match="is not a projection"):
        rp.solve(user, method="primal-dual")


class Averaging(Method):
    """A whole method, for a run without a tolerance."""

    def round(self, k):
        self.estimates[:] = self.mixed


def test_a_method_needs_its_own_file_and_one_line(monkeypatch):
    monkeypatch.setitem(problem.METHODS, "averaging", f"{__name__}.Averaging")
    users = [rp.User(start=[i, -i]) for i in range(5)]
    rp.solve(users, network="path", method="averaging", iterations=3, out="run")
    expected = np.linalg.matrix_power(rp.path(5).matrix(), 10) @ [user.start for user in users]
    assert rp.resume("run", users, iterations=10).estimates == pytest.approx(expected)


def test_a_callback_sees_each_record_and_can_stop_the_run():
    seen = []

    def watch(record):
        seen.append((record.iteration, record.F))
        return record.iteration == 30

    result = rp.solve(rp.paper_user, users=3, monitor_every=10, callback=watch)
    assert (result.status, result.iterations) == ("interrupted", 30)
    assert seen == list(zip([0, 10, 20, 30], result.history["F"], strict=True))


@pytest.mark.parametrize(
    ("users", "options", "message"),
    [
        (rp.User(rp.L1()), {}, "give the dimension"),
        ([rp.User(rp.Linear([1, 2])), rp.User(rp.Linear([1]))], {}, "user 1: c has 1 coordinates"),
        (rp.User(rp.Box(0)), {}, "objective holds Box"),
        (lambda i: None, {}, "user 0: got None"),
        (rp.paper_user, {"tolerance": 1}, "unknown option 'tolerance'"),
        (rp.paper_user, {"tol": -1}, "tol is -1"),
        (rp.paper_user, {"checkpoint_every": 1}, "needs a run folder"),
        (rp.paper_user, {"users": 3, "network": rp.ring(4)}, "has 4 users, not 3"),
        (rp.paper_user, {"users": 100_000, "network": "star", "dimension": 40_000_000}, "need about"),
    ],
)
def test_bad_arguments(users, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(users, **options)
