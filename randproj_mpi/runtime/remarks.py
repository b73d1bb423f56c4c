"""A sentence for the end of a run: which test passed, or the likely reason that one did not and what helps."""

from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Profile
from randproj_mpi.methods import method_named, termination
from randproj_mpi.methods.preconditioning import octaves, span
from randproj_mpi.methods.statistics import Statistics
from randproj_mpi.runtime.job import Job

_ILL_CONDITIONED = 1e3
_RUNAWAY_NORM = 1e20
_FAR_OUTSIDE = 1e-2  # of the terms of a row, after a long run
_LONG_RUN = 1000  # rounds; a shorter run has shown too little for a diagnosis


class Circumstances(NamedTuple):
    job: Job
    criteria: termination.Criteria
    statistics: Statistics
    profile: Profile
    condition: float
    rounds: int
    multipliers_grow: bool


def remark(status: str | None, has_descent_ray: bool, seen: Circumstances) -> str:
    if status == "converged":
        return _passed(seen)
    if status in ("infeasible", "diverged"):
        return ""
    if has_descent_ray:
        return (
            "The objective falls without end along a ray that no set obstructs, but no feasible point was found, "
            "so the problem is unbounded or infeasible."
        )
    return _likely_cause(seen)


def _passed(seen: Circumstances) -> str:
    gap, size, said = termination.gap(seen.statistics), abs(seen.statistics.objective), []
    if gap > seen.criteria.tol * size:
        by_rounding = gap <= seen.criteria.tol * size + seen.statistics.gap_rounding
        test = "the rounding of the objective's terms" if by_rounding else f"atol = {seen.criteria.atol:g}"
        said.append(f"The gap, {gap:.1e}, passed the absolute test: it is within {test}.")
    if seen.profile.opaque:
        said.append("That rests on a prox written in Python, which was checked at a few points only.")
    return " ".join(said)


def _likely_cause(seen: Circumstances) -> str:
    statistics, tol, settings = seen.statistics, seen.criteria.tol, seen.job.settings
    size = abs(statistics.objective)
    if not np.isfinite(size):
        return "x lies outside an objective's domain; if the optimum is on its edge, give that objective a `domain`."
    if statistics.prox_error > tol * size + statistics.gap_rounding + seen.criteria.atol:
        return (
            f"A prox disagrees with its function's value by {statistics.prox_error:.1e}; "
            "more rounds will not help. Make that prox exact, or loosen --tol."
        )
    if "tol" not in method_named(settings.method).defaults:
        return "The paper's methods reach about 1% in 10,000 rounds; use --method primal-dual, or loosen --tol."
    if settings.step is not None:
        return "A fixed step is seldom the best one; leave out --step."
    if max(termination.residuals(seen.criteria, statistics).values()) <= tol:
        return (
            "The residuals are within the tolerance, but what is left may yet be a long valley or a conflict; "
            "raise --iterations, bound the variables with a Box, or centre them and the data."
        )
    if cause := _bad_scaling(seen):
        return cause
    if seen.rounds < _LONG_RUN:
        return "Raise --iterations, or loosen --tol."
    if statistics.primal_residual > max(_FAR_OUTSIDE, tol):
        return (
            "x is still far outside a set, so the sets meet at a narrow angle or not at all; "
            "rescale the variables, or raise --iterations."
        )
    if statistics.norm > _RUNAWAY_NORM:
        return "The estimates are running away, so the problem may be unbounded, but no ray was found; add a Box."
    if statistics.lost_slope > tol or statistics.gap_rounding > tol * size > 0:
        return "x is so far from 0 that its rounding exceeds the tolerance; shift the variables, or loosen --tol."
    if seen.multipliers_grow:
        return "The multipliers are still growing, as they do when sets only touch; widen a set, or loosen --tol."
    if termination.gap(statistics) >= size and not seen.criteria.atol:
        return "If the optimum is near 0, no relative test can pass; give --atol. Otherwise raise --iterations."
    return "Raise --iterations, or loosen --tol."


def _bad_scaling(seen: Circumstances) -> str | None:
    if seen.job.sharing:
        return None  # the method scales the problem itself
    ratio = span(octaves(seen.profile))
    if seen.condition > _ILL_CONDITIONED:
        fault, by_hand = (
            f"Some columns are nearly dependent (condition number {seen.condition:.0e})",
            "centre or rescale them",
        )
    elif ratio > _ILL_CONDITIONED:
        fault, by_hand = f"The coordinates' scales differ by {ratio:.0e}", "rescale them"
    else:
        return None
    if seen.job.rescaling_obstacle:
        return f"{fault}, and {seen.job.rescaling_obstacle}; {by_hand} yourself."
    return f"{fault}; {by_hand}" + (
        "." if seen.job.settings.precondition == "on" else ", or start a new run with --precondition on."
    )
