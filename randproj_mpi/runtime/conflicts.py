"""Names the sets that are most at odds. Only their numbers or names and one measure of each leave their users."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from randproj_mpi.errors import listed
from randproj_mpi.kernels.arrays import Array, norm
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.runtime.team import Team

_MOST_CONFLICTS = 5
_LEAST_CONFLICT = 0.05  # of the strongest


def most_in_conflict(team: Team, weights: Iterable[tuple[LocalProblem, dict[int, Array]]]) -> list[dict[str, Any]]:
    """The sets that pull hardest, on every rank. A set that several users have alike is named once.

    `weights` has, for each of this rank's users and by the position of a family, how hard each set pulls. For a single
    set it may instead have how hard that pulls on each coordinate.
    """
    found = [
        entry
        for problem, of_families in weights
        for position, of_sets in of_families.items()
        for entry in _entries(problem, position, of_sets)
    ]
    everyone = _strongest(team.concatenate(_strongest(found)))
    return team.announce([conflict for weight, _, conflict in everyone if weight > _LEAST_CONFLICT * everyone[0][0]])


def _entries(problem: LocalProblem, position: int, weights: Array) -> Iterator[list[Any]]:
    """For the family's strongest sets: the weight, what makes two of them one, and the conflict."""
    sets, order = problem.constraints[position], np.argsort(-weights, kind="stable")[:_MOST_CONFLICTS].tolist()
    coupling, details = position - len(problem.families) - len(problem.domains), dict[str, Any]()
    identity = sets._checksum(0) if sets._parameters and problem.names is None else f"{problem.index} {position}"
    if coupling >= 0:
        details = {"kind": "coupling", "name": (identity := problem.share.couplings[coupling].name)}
    else:
        details = {"kind": sets._type_name() if position < len(problem.families) else "domain"}
    if len(sets) == 1 and len(weights):
        if problem.names is not None and details["kind"] == "Box" and len(weights) == len(problem.names):
            details["variables"] = [problem.names[j] for j in order if weights[j] > _LEAST_CONFLICT * weights.max()]
        weights, order = np.array([norm(weights)]), [0]
    for index in order:
        place = problem.user._place(position, index) if position < len(problem.families) else {}
        conflict = {"user": problem.index, "family": position, "set": index} | details | place
        yield [float(weights[index]), f"{problem.index} {place}" if place else f"{identity} {index}", conflict]


def described(conflict: dict[str, Any]) -> str:
    if conflict["kind"] == "domain":
        return "the domain of user {user}'s objective".format(**conflict)
    if conflict["kind"] == "coupling":
        return "the coupling {name!r} (row {set})".format(**conflict)
    if conflict.get("variables"):
        return f"user {conflict['user']}'s bounds on {listed(map(repr, conflict['variables']))}"
    if "constraint" in conflict:
        part = "model" if conflict["constraint"] is None else "constraints[{constraint}]"
        return (f"user {{user}}'s {part}" + " (entry {entry})" * ("entry" in conflict)).format(**conflict)
    if "row" in conflict:
        return "user {user}'s row {row!r}".format(**conflict)
    return "user {user}'s {kind} (family {family}, set {set})".format(**conflict)


def _strongest(entries: list[Any]) -> list[Any]:
    distinct: dict[str, Any] = {}
    for entry in sorted(entries, key=lambda entry: (-entry[0], entry[2]["user"], entry[2]["family"])):
        distinct.setdefault(entry[1], entry)
    return list(distinct.values())[:_MOST_CONFLICTS]
