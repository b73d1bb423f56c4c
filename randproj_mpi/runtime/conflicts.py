"""Names the sets that are most at odds. Only their numbers and one measure of each leave their users."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.runtime.team import Team

_MOST_CONFLICTS = 5
_LEAST_CONFLICT = 0.05  # of the strongest


def most_in_conflict(team: Team, weights: Iterable[tuple[LocalProblem, dict[int, Array]]]) -> list[dict[str, Any]]:
    """The sets that pull hardest, on every rank. A set that several users have alike is named once.

    `weights` has, for each of this rank's users and by the position of a family, how hard each set pulls.
    """
    found = []
    for problem, of_families in weights:
        for position, of_sets in of_families.items():
            sets = problem.constraints[position]
            identity = sets._checksum(0) if sets._parameters else f"{problem.index} {position}"
            for index in np.argsort(-of_sets, kind="stable")[:_MOST_CONFLICTS].tolist():
                place = {"user": problem.index, "family": position, "set": min(index, len(sets) - 1)}
                found.append([float(of_sets[index]), f"{identity} {index}", place | _kind(problem, position)])
    everyone = _strongest([entry for part in team.collect(_strongest(found)) for entry in part])
    return team.announce([conflict for weight, _, conflict in everyone if weight > _LEAST_CONFLICT * everyone[0][0]])


def _kind(problem: LocalProblem, position: int) -> dict[str, str]:
    coupling = position - len(problem.families) - len(problem.domains)
    if coupling >= 0:
        return {"kind": "coupling", "name": problem.share.couplings[coupling].name}
    return {"kind": problem.families[position]._type_name() if position < len(problem.families) else "domain"}


def _strongest(entries: list[Any]) -> list[Any]:
    distinct: dict[str, Any] = {}
    for entry in sorted(entries, key=lambda entry: (-entry[0], entry[2]["user"], entry[2]["family"])):
        distinct.setdefault(entry[1], entry)
    return list(distinct.values())[:_MOST_CONFLICTS]
