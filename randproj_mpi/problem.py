"""What goes into a run and what comes out: plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from randproj_mpi.constraints.sampling import NAMED, MarkovSampling, WeightedSampling
from randproj_mpi.errors import InputError, unknown
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Sets

# A run with no method takes the first that applies. Only those that a run considers are loaded.
METHODS = {
    "primal-dual": "randproj_mpi.methods.primal_dual.PrimalDual",
    "proximal": "randproj_mpi.methods.random_projection.Proximal",
    "subgradient": "randproj_mpi.methods.random_projection.Subgradient",
}
MONITORS = ("shared", "dedicated")
PRECONDITIONING = ("auto", "on", "off")


@dataclass(frozen=True, eq=False)
class User:
    """One party's private share of the problem.

    objective: a function f_i, or a list of terms that add up.
    constraints: a family of sets, or a list of them.
    start: its first estimate; zero by default.
    sampling: how the paper's methods draw its sets, if not as the run's `sampling` says.
    """

    objective: Objective | Sequence[Objective] | None = None
    constraints: Sets | Sequence[Sets] | None = ()
    start: ArrayLike | None = None
    sampling: str | WeightedSampling | MarkovSampling | None = None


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
    """What the monitor measured after `iteration` rounds. See `Result` for the measures."""

    iteration: int
    seconds: float
    objective: float
    max_violation: float
    disagreement: float
    F: float
    D: float
    optimality: float  # NaN where it was not measured
    step: float
    F_i: Array
    D_i: Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run. Every rank gets the same one, but for `estimates`."""

    status: str  # completed, converged, iteration_limit, time_limit, interrupted, infeasible or diverged
    message: str  # the status in words
    x: Array  # the mean of the users' estimates
    objective: float  # the sum of f_i(x)
    max_violation: float  # the largest distance from x to any one set
    disagreement: float  # the largest distance from an estimate to x
    F: float  # the sum of f_i(x_i)
    D: float  # the sum of ||x_i - T_i(x_i)||, where T_i applies all of user i's projections in turn
    user_violations: Array = field(repr=False)  # for each user, the largest distance from x to one of its sets
    residuals: dict[str, float]  # the relative measures that `tol` bounds
    conflicts: list[dict[str, Any]]  # the sets most in conflict, when there seems to be no common point
    warnings: list[str]
    method: str
    users: int
    ranks: int
    dimension: int
    seed: int
    iterations: int
    seconds: float  # in the iteration loop, monitoring included
    messages: int  # estimates passed from one user to another
    bytes_sent: int  # in those estimates
    history: dict[str, Array] = field(repr=False)  # an array for each field of `Record`
    estimates: Array | None = field(repr=False)  # users by dimension; on the monitor's rank only
    gap: float | None = field(default=None, kw_only=True)
    certificate: dict[str, Any] | None = field(default=None, kw_only=True)
