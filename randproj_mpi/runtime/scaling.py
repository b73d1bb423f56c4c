"""Has all users agree on the scales of the coordinates, and on the change of variables that evens them out."""

import numpy as np

from randproj_mpi.kernels.answers import PROFILE_VECTORS, Census, Profile
from randproj_mpi.kernels.arrays import Array, magnitudes
from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods import preconditioning
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.runtime.team import Team


def joint_profile(team: Team, problems: list[LocalProblem], dimension: int) -> Profile:
    """On the monitor, the profile of all users. Each tells only orders of magnitude, rounded to the safe side."""
    own = stacked(Profile, [problem.profile() for problem in problems], **dict.fromkeys(PROFILE_VECTORS, dimension))
    rounded = {name: magnitudes(getattr(own, name)) for name in (*PROFILE_VECTORS, "diameter")}
    rounded["widths"] *= 2
    rounded["diameter"] *= 2
    return team.reduce(own._replace(**rounded))[0]


def choose_transform(
    team: Team, problems: list[LocalProblem], dimension: int, automatic: bool
) -> tuple[Array | None, bool]:
    """The T of x = T z, or None where there is nothing to gain; and whether the losses see all directions alike."""
    (census,) = team.reduce_everywhere(stacked(Census, [problem.census() for problem in problems]))
    total = np.zeros(1)
    if plan := preconditioning.plan(census, dimension):
        shares = (preconditioning.gram(problem, plan, automatic) for problem in problems)
        total = team.total(shares, (dimension,) * (2 if plan.full else 1))
    if team.announce(bool(total.any())):
        T, sees_all = preconditioning.whitening(total) if team.is_monitor else (None, False)
        return team.share(T), team.announce(sees_all and bool(census.loss_rows))
    return _rough_transform(team, problems, dimension, is_program=not (census.natural or census.loss_rows)), False


def _rough_transform(team: Team, problems: list[LocalProblem], dimension: int, is_program: bool) -> Array | None:
    before = joint_profile(team, problems, dimension)
    T = team.share(preconditioning.rough_scales(before) if team.is_monitor else None)
    if T is None:
        return None
    after = joint_profile(team, [problem.in_variables(T) for problem in problems], dimension)
    if is_program:
        return team.share(T * preconditioning.refinement(after))
    return T if team.announce(preconditioning.evens_out(before, after)) else None
