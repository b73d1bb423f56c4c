"""Checks a method's primal ray against the users' own operators, in the original units."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from randproj_mpi.kernels.answers import Recession
from randproj_mpi.kernels.arrays import Array, norm
from randproj_mpi.kernels.records import combined, stacked
from randproj_mpi.methods import termination
from randproj_mpi.methods.local import LocalProblem, objective_values
from randproj_mpi.runtime.measuring import Measurer
from randproj_mpi.runtime.team import Team

# The entries of a ray below these shares of its largest are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-10, 0)


def find_descent(measurer: Measurer) -> dict[str, Any] | None:
    """Most of a certificate of unboundedness: a direction along which f falls without end, and which no set obstructs.

    Whether there is a feasible point to start from is left open.
    """
    team, x = measurer.team, measurer.variables.to_original(measurer.mean)
    raw = measurer.variables.to_original(team.sum_everywhere(measurer.method.primal_ray()))
    if not 0 < norm(raw) < math.inf:
        return None
    for level in _NOISE_LEVELS:
        direction = np.where(abs(raw) > level * abs(raw).max(), raw, 0)
        direction /= norm(direction)
        own = [_recession(problem, x, direction) for problem in measurer.problems]
        (ray,) = team.reduce_everywhere(stacked(Recession, own))
        if termination.is_descent_ray(ray):
            return {"kind": "unbounded", "slope": ray.slope, "residual": ray.departure, "direction": direction.tolist()}
    return None


def _recession(problem: LocalProblem, x: Array, direction: Array) -> Recession:
    # An operator written in Python may refuse a point that far away, and then nothing is shown.
    with suppress(Exception):
        return combined([Recession(), *(part._recession(x, direction) for part in problem.operators + problem.domains)])
    return Recession(departure=math.inf)


def is_in_domain(team: Team, problems: list[LocalProblem], x: Array, direction: Array) -> bool:
    """Whether f is finite along the ray from the feasible point x. A domain that is not declared may exclude it."""
    values = np.full((len(problems), 1), math.inf)
    with suppress(Exception):
        values[:, 0] = objective_values(problems, x + max(1, norm(x)) * direction)
    return math.isfinite(team.sum_everywhere(values).item())
