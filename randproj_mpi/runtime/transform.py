"""Has all users agree on the primal-dual method's change of variables."""

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods import preconditioning
from randproj_mpi.methods.member import Member
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.team import Team


def choose_transform(team: Team, members: list[Member], dimension: int, settings: Settings) -> Array | None:
    """The T of x = T z, or None where there is nothing to gain."""
    automatic = settings.precondition == "auto"
    counts = team.gather(np.array([preconditioning.census(member, automatic) for member in members]).reshape(-1, 5))
    plan = team.decide(lambda: preconditioning.plan(counts.sum(axis=0).astype(int).tolist(), dimension))
    if plan is None:
        return None
    of_losses, full = plan
    shares = (preconditioning.gram(member, of_losses, full, automatic) for member in members)
    total = team.total(shares, (dimension,) * (2 if full else 1))
    return team.share(preconditioning.transform(total) if team.is_monitor else None)
