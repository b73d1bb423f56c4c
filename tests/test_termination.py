"""The stopping rule alone, on figures made by hand."""

import math

import numpy as np
import pytest

from randproj_mpi.kernels.answers import Farkas, Profile, Recession, Violations
from randproj_mpi.methods import termination
from randproj_mpi.methods.dual_side import with_dual_side
from randproj_mpi.methods.statistics import Coordinates, Statistics
from randproj_mpi.methods.termination import Criteria, Yardsticks

CRITERIA = Criteria(tol=1e-4)
SOLVED = Statistics(
    objective=10, dual_objective=10, least_objective=-math.inf, primal_residual=0, consensus_residual=0, norm=1
)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "converged"),
        ({"dual_objective": 9.9991}, "converged"),
        ({"dual_objective": 9.9989}, None),
        ({"dual_objective": 10.0011}, None),
        ({"dual_objective": 9.9994, "dual_shortfall": 6e-4}, None),
        ({"prox_error": 2e-3}, None),
        ({"dual_residual": 2e-4}, None),
        ({"primal_residual": 2e-4}, None),
        ({"consensus_residual": 2e-4}, None),
        ({"primal_residual": math.nan}, None),
        ({"drifting": 1}, None),
        ({"objective": math.inf}, None),
        ({"objective": math.nan}, None),
        ({"norm": math.inf}, "diverged"),
        ({"dual_objective": math.nan}, "diverged"),
        ({"objective": 1e-9, "dual_objective": 0}, None),
        ({"objective": 1e-9, "dual_objective": 0, "gap_rounding": 2e-9}, "converged"),
        ({"least_objective": 9.9999, "dual_objective": 0, "dual_residual": 1}, "converged"),
        ({"least_objective": 0, "dual_residual": 1, "gap_rounding": 20}, None),
    ],
    ids=str,
)
def test_every_test_must_pass(changes, status):
    assert termination.status(CRITERIA, SOLVED._replace(**changes)) == status


def test_the_absolute_tolerance_adds_to_the_relative_one():
    statistics = SOLVED._replace(dual_objective=9.99)
    assert termination.gap(statistics) == pytest.approx(0.01)
    assert termination.residuals(Criteria(1e-4, atol=0.004), statistics)["optimality"] == pytest.approx(6e-4)
    assert termination.status(Criteria(1e-4, atol=0.0089), statistics) is None
    assert termination.status(Criteria(1e-4, atol=0.0091), statistics) == "converged"


def dual_side(residual, terms, step=1.0, change=math.nan, condition=1.0, **profile):
    vectors = {name: np.full(2, float(value)) for name, value in profile.items()}
    defaults = {name: np.full(2, value) for name, value in Profile(loss_slopes=1.0)._asdict().items()}
    whole = Profile(**defaults | {"least": -math.inf, "opaque": 0} | vectors)
    sums = Coordinates(None, np.array(residual, float), np.array(terms, float), np.full(2, change))
    return with_dual_side(SOLVED, sums, whole, x=np.ones(2), unit=1, step=step, rounds=100, condition=condition, atol=0)


def test_each_coordinate_has_its_own_scale():
    assert dual_side([1, 1e-9], [1e8, 1e-8]).dual_residual == pytest.approx(0.1)


def test_a_bound_or_a_curvature_prices_the_dual_residual():
    assert dual_side([1e-6, 0], [1, 1], widths=3).dual_shortfall == pytest.approx(3e-6)
    assert dual_side([1e-6, 0], [1, 1], convexity=2).dual_shortfall == pytest.approx(5e-13)


def test_without_them_nearly_dependent_columns_make_the_test_stricter():
    statuses = [termination.status(CRITERIA, dual_side([1e-7, 0], [1, 1], condition=k)) for k in (1, 1e7)]
    assert statuses == ["converged", None]


def test_a_residual_that_stands_still_does_not_pass():
    statuses = [termination.status(CRITERIA, dual_side([1e-7, 0], [1, 1], change=change)) for change in (1e-8, 1e-11)]
    assert statuses == ["converged", None]


def test_a_slope_that_the_step_cannot_resolve_does_not_pass():
    statuses = [termination.status(CRITERIA, dual_side([0, 0], [0, 0], step=step, slopes=1)) for step in (1, 1e-20)]
    assert statuses == ["converged", None]


@pytest.mark.parametrize(
    ("size", "homogeneous", "price", "expected"),
    [(2, False, 0, 5e-4), (1e-3, False, 0, 1), (1e-3, True, 0, 1e-3 / 1.001), (1e9, False, 0.1, 1e-4)],
    ids=["its own terms", "tiny terms", "a bound of zero", "shifted"],
)
def test_a_row_is_judged_by_its_own_scale_and_by_its_worth(size, homogeneous, price, expected):
    sums = np.array([Yardsticks(sizes=size, units=1, spacings=0, prices=price)])
    violations = Violations(np.array([1e-3]), np.array([homogeneous]), sums)
    assert termination.primal_residual(0, SOLVED, violations) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("normal", "value", "room_below", "proved"),
    [
        ([0, 0], 1, math.inf, True),
        ([0, 1e-7], 1, math.inf, False),
        ([0, 1e-7], 1, 1e6, True),
        ([0, -1e-7], 1, 1e6, False),
        ([0, 1e-7], 1, 1e8, False),
        ([0, 0], 1e-15, math.inf, False),
    ],
)
def test_a_farkas_ray_must_cancel_or_be_bounded_and_stand_clear_of_rounding(normal, value, room_below, proved):
    ray = Farkas(np.array(normal, float), terms=np.array([2, 1e-7]), value=value, size=2)
    assert (termination.farkas_margin(ray, np.ones(2), np.full(2, room_below), np.full(2, math.inf)) > 0) == proved


def test_a_ray_of_descent_must_be_free_and_clearly_downhill():
    rays = Recession(-1, 1, 0), Recession(-1, 1, 1e-9), Recession(-1e-14, 1, 0), Recession(math.nan, 1, 0)
    assert [termination.is_descent_ray(ray) for ray in rays] == [True, False, False, False]
