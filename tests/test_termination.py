"""The stopping rule alone, on figures made by hand."""

import math

import numpy as np
import pytest

from randproj_mpi.kernels.answers import PROFILE_VECTORS, Farkas, Profile, Recession, Violations
from randproj_mpi.methods import termination
from randproj_mpi.methods.conditioning import Conditioning
from randproj_mpi.methods.dual_side import with_dual_side
from randproj_mpi.methods.statistics import Coordinates, Statistics
from randproj_mpi.methods.termination import Criteria, Mark, Yardsticks

CRITERIA = Criteria(tol=1e-4)
SOLVED = Statistics(
    objective=10,
    dual_objective=10,
    least_objective=-math.inf,
    primal_residual=0,
    violation=0,
    consensus_residual=0,
    norm=1,
)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "converged"),
        ({"dual_objective": 9.9991}, "converged"),
        ({"dual_objective": 9.9989}, None),
        ({"dual_objective": 10.0011}, None),
        ({"dual_objective": 9.9994, "bounded_shortfall": 6e-4, "estimated_shortfall": 6e-4}, None),
        ({"violation": 2e-4}, None),
        ({"prox_error": 2e-3}, None),
        ({"dual_residual": 2e-4}, None),
        ({"primal_residual": 2e-4}, None),
        ({"consensus_residual": 2e-4}, None),
        ({"primal_residual": math.nan}, None),
        ({"bounded_shortfall": math.inf}, None),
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
    assert termination.status(CRITERIA, SOLVED._replace(**changes), 100) == status


def test_the_absolute_tolerance_adds_to_the_relative_one():
    statistics = SOLVED._replace(dual_objective=9.99)
    assert termination.gap(statistics) == pytest.approx(0.01)
    assert termination.residuals(Criteria(1e-4, atol=0.004), statistics)["optimality"] == pytest.approx(6e-4)
    assert termination.status(Criteria(1e-4, atol=0.0089), statistics, 100) is None
    assert termination.status(Criteria(1e-4, atol=0.0091), statistics, 100) == "converged"


@pytest.mark.parametrize(
    ("k", "earlier", "status"), [(100, 1e-6, "converged"), (90, 1e-6, None), (100, 1.1e-7, None)], ids=str
)
@pytest.mark.parametrize("figure", ["slope_share", "violation"])
def test_a_provisional_pass_must_wait_and_still_be_falling(figure, k, earlier, status):
    if figure == "slope_share":
        statistics = SOLVED._replace(bounded_shortfall=math.inf, slope_share=1e-7)
    else:
        statistics, earlier = SOLVED._replace(violation=1), 1e7 * earlier
    marks = [Mark(24, 11, 1, 1, math.inf), Mark(36, 10, 1e-5, earlier, earlier), Mark(84, 10, 1e-5, earlier, earlier)]
    assert termination.status(CRITERIA, statistics, k, marks) == status
    assert termination.status(CRITERIA, statistics, k, [old._replace(objective=10.01) for old in marks]) is None


def dual_side(residual, terms, step=1.0, condition=1.0, spans=False, least=-math.inf, **profile):
    vectors = {
        name: np.full(2, float(getattr(Profile(**{"loss_slopes": 1} | profile), name))) for name in PROFILE_VECTORS
    }
    sums, whole = Coordinates(None, np.array(residual, float), np.array(terms, float)), Profile(least=least, **vectors)
    return with_dual_side(
        SOLVED, sums, whole, x=np.ones(2), unit=1, step=step, conditioning=Conditioning(condition, spans), atol=0
    )


def test_each_coordinate_has_its_own_scale():
    assert dual_side([1, 1e-9], [1e8, 1e-8]).dual_residual == pytest.approx(0.1, rel=1e-4)


def test_a_bound_a_curvature_or_a_norm_prices_the_dual_residual():
    assert dual_side([1e-6, 0], [1, 1]).bounded_shortfall == math.inf
    assert dual_side([1e-6, 0], [1, 1], widths=3).bounded_shortfall == pytest.approx(3e-6)
    assert dual_side([1e-6, 0], [1, 1], convexity=2).bounded_shortfall == pytest.approx(5e-13)
    assert dual_side([1e-6, 1e-6], [1, 1], slopes=0.5, least=0).bounded_shortfall == pytest.approx(4e-5)


def test_nearly_dependent_columns_make_the_test_stricter():
    found = [dual_side([1e-7, 0], [1, 1], condition=number, spans=True, least=0) for number in (1, 1e7)]
    assert [termination.status(CRITERIA, statistics, 100) for statistics in found] == ["converged", None]


def test_a_slope_that_the_step_cannot_resolve_does_not_pass():
    found = [dual_side([0, 0], [0, 0], step=step, slopes=1) for step in (1, 1e-20)]
    assert [termination.status(CRITERIA, statistics, 100) for statistics in found] == ["converged", None]


@pytest.mark.parametrize(
    ("size", "level", "price", "expected"),
    [(2, 2, 0, 5e-4), (1e-3, 1e-9, 0, 1), (1e-3, 1e-16, 0, 1e-3 / 1.001), (1e9, 1e9, 0.1, 1e-4)],
    ids=["its own terms", "tiny terms", "a bound of zero, but for rounding", "shifted"],
)
def test_a_row_is_judged_by_its_own_scale_and_by_its_worth(size, level, price, expected):
    sums = np.array([Yardsticks(sizes=size, units=1, spacings=0, prices=price)])
    violations = Violations(np.array([1e-3]), np.array([level]), sums)
    assert termination.primal_residual(0, SOLVED, violations) == pytest.approx((expected, 1e-3))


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
