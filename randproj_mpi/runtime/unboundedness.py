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
from randproj_mpi.runtime.frames import Total, inner_product
from randproj_mpi.runtime.team import Team

# The entries of a ray below these shares of its largest are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-10, 0)


def find_descent(measurer: Any) -> tuple[dict[str, Any] | None, list[Array]]:
    """Most of a certificate of unboundedness: a direction along which f falls without end, and which no set obstructs.

    Whether there is a feasible point to start from is left open. Each user's view of the direction comes with it.
    """
    team, frame = measurer.team, measurer.frame()
    sums = frame.combine(measurer.method.primal_ray(), np.add)
    raw = [measurer.variables.to_original(view * share) for view, share in zip(sums, frame.shares, strict=True)]
    largest = frame.reduce([Total(largest=float(abs(view).max())) for view in raw]).largest
    if not 0 < largest < math.inf:
        return None, []
    for level in _NOISE_LEVELS:
        kept = [np.where(abs(view) > level * largest, view / largest, 0) for view in raw]
        length = math.sqrt(inner_product(frame, kept, kept))
        direction = [view / length for view in kept]
        own = [
            _recession(problem, frame.x[frame.view(i)], direction[frame.view(i)])
            for i, problem in enumerate(measurer.problems)
        ]
        (ray,) = team.reduce_everywhere(stacked(Recession, own))
        if termination.is_descent_ray(ray):
            shown = frame.public(direction).tolist()
            certificate = {"kind": "unbounded", "slope": ray.slope, "residual": ray.departure, "direction": shown}
            return certificate, [direction[frame.view(i)] for i in range(len(own))]
    return None, []


def _recession(problem: LocalProblem, x: Array, direction: Array) -> Recession:
    # An operator written in Python may refuse a point that far away, and then nothing is shown.
    with suppress(Exception):
        parts = [(part, slice(part._dimension)) for part in problem.terms + problem.constraints]
        return combined(
            [Recession(), *(part._recession(x[at], direction[at]) for part, at in parts if direction[at].any())]
        )
    return Recession(departure=math.inf)


def is_in_domain(team: Team, problems: list[LocalProblem], x: Array, direction: Array) -> bool:
    """Whether f is finite along the ray from the feasible point x. A domain that is not declared may exclude it."""
    values = np.full(len(problems), math.inf)
    with suppress(Exception):
        values = objective_values(problems, x + max(1, norm(x)) * direction)
    return math.isfinite(team.scalar_sum(values))
