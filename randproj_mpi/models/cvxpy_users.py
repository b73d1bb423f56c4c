"""`from_cvxpy`. CVXPY is imported only when such a user is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from randproj_mpi.errors import InputError
from randproj_mpi.problem import User


@dataclass(frozen=True, eq=False)
class CvxpyUser(User):
    problem: Any = field(kw_only=True)
    shared: Mapping[str, Any] = field(kw_only=True)
    coupled: Mapping[str, Any] = field(kw_only=True)

    def _stated(self, index: int) -> User:
        try:
            from randproj_mpi.models import cvxpy_checks
        except ImportError:
            raise InputError('from_cvxpy needs CVXPY; install the extra with `pip install ".[cvxpy]"`') from None
        from randproj_mpi.models.cvxpy_translation import TranslatedUser, Translation

        cvxpy_checks.check(self.problem, self.shared, self.coupled)
        return TranslatedUser.of(Translation(self.problem, self.shared, self.coupled, index))


def from_cvxpy(
    problem: Any, shared: Mapping[str, Any] | None = None, couplings: Mapping[str, Any] | None = None
) -> User:
    """One party's part, written in CVXPY. `solve` reads it, with its parameters' values at that time.

    problem: a cp.Problem, convex by CVXPY's rules. A Maximize counts with a minus sign in the sum that is minimised.
    shared: by name, affine expressions of any shape that must be equal at all users that give that name. All else
        is private.
    couplings: by name, constraints with ==, <= or >= whose sides add up over all users that give that name.

    After `solve`, the rank that hosts this user has its variables' `.value`, its constraints' and couplings'
    `.dual_value`, and its problem's `.status` and `.value`. Solving again starts from there.

    >>> import cvxpy as cp
    >>> outputs = [cp.Variable(nonneg=True) for _ in range(2)]
    >>> plants = [
    ...     rp.from_cvxpy(cp.Problem(cp.Minimize(cost * p**2)), couplings={"demand": p >= 5})
    ...     for cost, p in zip((1, 4), outputs)
    ... ]
    >>> result = rp.solve(plants, tol=1e-6)
    >>> print(outputs[0].value.round(3), result.prices["demand"].round(3))
    8.0 [16.]
    """
    return CvxpyUser(
        problem=problem, shared={} if shared is None else shared, coupled={} if couplings is None else couplings
    )
