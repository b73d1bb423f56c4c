"""Builds this rank's users, checks them, and has all agree on the dimension."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.constraints.sampling import sampler_for
from randproj_mpi.errors import InputError, located
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.composite import terms_of
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.problem import Coupling, User
from randproj_mpi.runtime.team import SharedInputError, Team
from randproj_mpi.runtime.variables import checked_couplings, checked_names

# Roughly: the state of a method, and the monitor's copies.
_VECTORS_A_USER, _VECTORS_A_USER_ON_THE_MONITOR = 20, 2


def _listed(given: Any, base: type, name: str, example: str) -> list[Any]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if isinstance(item, Coupling):
            raise InputError(f"{name} holds the coupling {item.name!r}; give it as `couplings` instead")
        if not isinstance(item, base):
            raise InputError(f"{name} holds {item!r}; it takes {example}, or a subclass of rp.{base.__name__}")
    return items


def _parts(build: Callable[[int], User], index: int) -> tuple[User, list[Objective], list[Sets]]:
    with located(f"user {index}"):
        user = build(index)
        if not isinstance(user, User):
            remedy = (
                "rp.from_cvxpy(problem)"
                if type(user).__module__.startswith("cvxpy")
                else "an rp.User(objective=..., constraints=...), or come from rp.from_cvxpy"
            )
            raise InputError(f"got {user!r}; each user must be {remedy}")
        user = user._stated(index)
        terms = _listed(user.objective, Objective, "objective", "functions such as rp.L1(...)")
        families = _listed(user.constraints, Sets, "constraints", "sets such as rp.Balls(...)")
        start = arrays.numbers("start", 0 if user.start is None else user.start, 0, 1)
        variables = None if user.variables is None else checked_names(user.variables)
        couplings = checked_couplings(user.couplings, variables)
    return (
        replace(user, start=start, variables=variables, couplings=couplings),
        [part for term in terms for part in terms_of(term)],
        families,
    )


class Built(NamedTuple):
    problems: list[LocalProblem]
    dimension: int | None  # None if each user has its own variables


def build_problems(team: Team, build: Callable[[int], User], dimension: int | None) -> Built:
    """This rank's. The dimension is as given, or else as the lowest user that implies one has it."""
    agreed = None if dimension is None else agree_dimension(team, dimension)
    with team.checking():
        users = {index: _parts(build, index) for index in team.own_users}
    named = _have_variables(team, {index: user for index, (user, _, _) in users.items()})
    if agreed is None and not named:
        implied = [
            length
            for user, terms, families in users.values()
            for length in (*(part._dimension for part in (*terms, *families)), *np.asarray(user.start).shape)
            if length
        ]
        agreed = agree_dimension(team, team.first(implied))
    problems = []
    with team.checking():
        if named and dimension is not None:
            raise InputError("the users name their variables, so there is no common dimension; leave it out")
        for index, (user, terms, families) in users.items():
            with located(f"user {index}"):
                start = arrays.expanded("start", np.asarray(user.start), agreed or len(user.variables or ()))
                problems.append(LocalProblem(index, terms, families, start, user.sampling))
                problems[-1].user = user
                if user.sampling is not None and problems[-1].set_count:
                    sampler_for(user.sampling, 0, problems[-1].set_count)
    return Built(problems, agreed)


def _have_variables(team: Team, users: dict[int, User]) -> bool:
    named = team.first(index for index, user in users.items() if user.variables is not None)
    unnamed = None if named is None else team.first(index for index, user in users.items() if user.variables is None)
    if unnamed is not None:
        raise SharedInputError(
            f"user {named} names its variables, but user {unnamed} does not; give all users `variables`"
        )
    return named is not None


def agree_dimension(team: Team, dimension: Any) -> int:
    """The monitor's dimension, unless it is senseless or the estimates could not fit in memory."""

    def checked() -> int:
        length, users = arrays.checked_dimension(dimension), team.bounds[-1]
        hosted = sum(len(team.users_of(rank)) for rank, host in enumerate(team.hosts) if host == team.hosts[0])
        needed = 8 * length * (_VECTORS_A_USER * hosted + _VECTORS_A_USER_ON_THE_MONITOR * users)
        present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if needed > present:
            raise InputError(
                f"{users} users with {length:,} variables need about {needed / 1e9:,.0f} GB on host {team.hosts[0]}, "
                f"which has {present / 1e9:,.0f} GB; use fewer variables or users, or more hosts"
            )
        return length

    return team.decide(checked)
