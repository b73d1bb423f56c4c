"""What goes into a run and what comes out: plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from randproj_mpi.constraints.sampling import NAMED, MarkovSampling, WeightedSampling
from randproj_mpi.errors import InputError, unknown
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Sets

# A run with no method takes the first that applies, unless admm suits it better. Only those considered are loaded.
METHODS = {
    "primal-dual": "randproj_mpi.methods.primal_dual.PrimalDual",
    "admm": "randproj_mpi.methods.admm.method.Admm",
    "proximal": "randproj_mpi.methods.random_projection.Proximal",
    "subgradient": "randproj_mpi.methods.random_projection.Subgradient",
    "newton": "randproj_mpi.methods.newton.method.Newton",
}
MONITORS = ("shared", "dedicated")
PRECONDITIONING = ("auto", "on", "off")


@dataclass(frozen=True, eq=False)
class Coupling:
    """A shared resource: the sum of A x - b over all users that give this name must be at most zero, or zero.

    name: the same at each of those users.
    A: shape (n, d), dense or SciPy sparse, over this user's own variables; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    equal: whether the sum must be zero.

    Two plants meet a demand of 10, and the result has its price:

    >>> def plant(i):
    ...     demand = rp.Coupling("demand", A=[-1], b=-5)
    ...     return rp.User(rp.SquaredDistance(weights=1 + 3 * i), variables=[f"output {i}"], couplings=demand)
    >>> result = rp.solve(plant, users=2, tol=1e-6)
    >>> result.local[0].x.round(3), result.prices["demand"].round(3)
    (array([8.]), array([8.]))
    """

    name: str
    A: Any
    b: ArrayLike = 0.0
    equal: bool = False


class LastState(NamedTuple):
    """Where a run left one user, for a later one to start from."""

    run: str  # the same for all users of one run
    layout: int  # a checksum of its variables and ties
    arrays: dict[str, Array]


@dataclass(frozen=True, eq=False)
class LocalResult:
    """One user's own part of a result, on the rank that hosts it."""

    x: Array  # its variables, in its order
    multipliers: list[Array]  # for each of its families: one for each row, or a vector for each set of another shape
    names: list[str | int] | None  # of its variables
    direction: Array | None = None  # its part of the ray of an unbounded problem
    _state: LastState | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class User:
    """One party's private share of the problem, in a vector x of d numbers.

    objective: a function f_i, or a list of terms that add up.
    constraints: a family of sets, or a list of them.
    start: its first estimate, of shape (d,) or one number for all coordinates; zero by default.
    sampling: how the paper's methods draw its sets, if not as the run's `sampling` says.
    variables: the d names of what its operators act on, as strings or whole numbers. Users that give one name share
        that variable, and one that only this user gives is private. By default, all users share all variables.
    couplings: its parts of sums over several users; a `Coupling`, or a list of them.

    >>> user = rp.User(rp.SquaredDistance([3, 4]), constraints=rp.Balls([0, 0], 1))
    >>> rp.solve(user).x.round(3)
    array([0.6, 0.8])
    """

    objective: Objective | Sequence[Objective] | None = None
    constraints: Sets | Sequence[Sets] | None = ()
    start: ArrayLike | None = None
    sampling: str | WeightedSampling | MarkovSampling | None = None
    variables: Sequence[str | int] | None = None
    couplings: Coupling | Sequence[Coupling] | None = ()

    # A user that stands for a file or a model overrides these.

    def _stated(self, index: int) -> "User":
        """Itself in operators, as user number `index`."""
        return self

    def _shared_expressions(self) -> dict[tuple[str, str], tuple[tuple[int, ...], str]]:
        """By "shared" or "coupling" and a name, the shape and the text of what its model calls so."""
        return {}

    def _has_typed_names(self) -> bool:
        """Whether a name that no other user has could be a slip."""
        return True

    def _cautions(self, others: list["User"]) -> list[str]:
        """Warnings, given the earlier users of its rank."""
        return []

    def _last_result(self) -> LocalResult | None:
        return None

    def _take(self, result: "Result") -> None:
        pass

    def _place(self, family: int, index: int) -> dict[str, Any]:
        """What the file or model that this user came from calls one of its sets."""
        return {}


@dataclass(frozen=True)
class Settings:
    """The options of a run. None leaves the choice to the solver."""

    method: str | None = None
    step: float | None = None
    step_power: float = 1.0
    batch: int | None = None
    sampling: str = "uniform"
    precondition: str = "auto"
    link_failure: float = 0.0
    seed: int = 0
    iterations: int | None = None
    tol: float | None = None
    time_limit: float | None = None
    monitor: str = "shared"
    monitor_every: int | None = None
    checkpoint_every: float | None = None
    stall_timeout: float = 600.0
    atol: float | None = None

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            checked = setting.default if value is None else _checked(setting.name, value)
            object.__setattr__(self, setting.name, checked)


SETTING_NAMES = tuple(setting.name for setting in fields(Settings))
_CHOICES = {"method": METHODS, "monitor": MONITORS, "precondition": PRECONDITIONING, "sampling": NAMED}
_LEAST_WHOLE = {"batch": 1, "seed": 0, "iterations": 0, "monitor_every": 1}


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            raise unknown(name, value, _CHOICES[name])
        return value
    number = isinstance(value, Real) and not isinstance(value, bool)
    if name in _LEAST_WHOLE:
        least = _LEAST_WHOLE[name]
        if not (number and least <= value < 2**53 and (isinstance(value, Integral) or value % 1 == 0)):
            raise InputError(f"{name} is {value!r}; it must be a whole number from {least} to 2^53")
        return int(value)
    wanted, holds = {
        "link_failure": ("a probability, at least 0 and below 1", number and 0 <= value < 1),
        "step_power": ("a number from 0 to 10", number and 0 <= value <= 10),
        "atol": ("a finite number, 0 or more", number and 0 <= value < math.inf),
        "tol": ("a number above 0 and below 1, such as 1e-4", number and 0 < value < 1),
    }.get(name, ("a finite number above 0", number and 0 < value < math.inf))
    if not holds:
        raise InputError(f"{name} is {value!r}; it must be {wanted}")
    return float(value)


@dataclass(frozen=True, eq=False)
class Record:
    """One row of the history: what the monitor measured after `iteration` rounds, and `seconds` of them.

    objective, max_violation, disagreement, F, D: as in `Result`.
    optimality: the residual of that name, or NaN where it was not measured.
    step: the method's step in that round.
    F_i, D_i: each user's term of F and of D, of shape (users,).
    """

    iteration: int
    seconds: float
    objective: float
    max_violation: float
    disagreement: float
    F: float
    D: float
    optimality: float
    step: float
    F_i: Array
    D_i: Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run. Every rank gets the same one, but for `local`, `estimates`, F_i and D_i.

    status: completed, converged, iteration_limit, time_limit, interrupted, infeasible or diverged.
    message, warnings: the status in words, and a list of cautions.
    x: the mean of the users' estimates, of shape (dimension,).
    objective: the sum of f_i(x).
    gap: its distance from the dual objective; None if that was not measured, or there is no optimum.
    residuals: feasibility, agreement and optimality, which `tol` bounds.
    max_violation, user_violations: the largest distance from x to one set; the same for each user.
    disagreement: the largest distance from an estimate to x.
    F, D: the sums of f_i(x_i) and of ||x_i - T_i(x_i)||, where T_i applies all of user i's projections in turn.
    certificate: None, or a dict whose "kind" is "infeasible" or "unbounded", with the figures that show it:
        "conflicts", and a "value" above 0 that is about how far x lies outside them; or a "direction" and its "slope".
    conflicts: the sets most at odds, when there is or seems to be no common point.
    method, users, ranks, dimension, seed, iterations: what ran.
    seconds: the time in the loop of rounds, monitoring included.
    messages, bytes_sent: how many estimates passed from one user to another, and their size.
    history: an array for each field of `Record`.
    estimates: of shape (users, dimension), on rank 0 only; None if the users have `variables`.
    names: those of the entries of x, which then holds the shared variables; None where they are only numbered.
    prices: for each coupling's name, the multipliers in f + price . sum.
    local: with `variables` or under the admm method, for each user that this rank hosts, its `x`, `names` and
        families' `multipliers`. Those of an infeasible problem, and its prices, are the certificate's ray.
        That of an unbounded problem is in `direction`.
    """

    status: str
    message: str
    x: Array
    objective: float
    max_violation: float
    disagreement: float
    F: float
    D: float
    user_violations: Array = field(repr=False)
    residuals: dict[str, float]
    conflicts: list[dict[str, Any]]
    warnings: list[str]
    method: str
    users: int
    ranks: int
    dimension: int
    seed: int
    iterations: int
    seconds: float
    messages: int
    bytes_sent: int
    history: dict[str, Array] = field(repr=False)
    estimates: Array | None = field(repr=False)
    gap: float | None = field(default=None, kw_only=True)
    certificate: dict[str, Any] | None = field(default=None, kw_only=True)
    names: list[str | int] | None = field(default=None, kw_only=True, repr=False)
    prices: dict[str, Array] = field(default_factory=dict, kw_only=True)
    local: dict[int, LocalResult] = field(default_factory=dict, kw_only=True, repr=False)
