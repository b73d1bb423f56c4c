"""Builds this rank's users, checks them, and settles what depends on all users together."""

import os
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from randproj_mpi.constraints.implicit import NonexpansiveMap, Stream
from randproj_mpi.constraints.sampling import sampler_for
from randproj_mpi.errors import InputError, located
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.composite import terms_of
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.methods.member import Member
from randproj_mpi.problem import Settings, User
from randproj_mpi.runtime.team import Team

DEFAULT_TOL = 1e-4
# Roughly: the state of a method, and the monitor's copies.
_VECTORS_A_USER, _VECTORS_A_USER_ON_THE_MONITOR = 12, 4


def _listed(given: Any, base: type, name: str, example: str) -> list[Any]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, base):
            raise InputError(f"{name} holds {item!r}; it takes {example}, or a subclass of rp.{base.__name__}")
    return items


def _parts(build: Callable[[int], User], index: int) -> tuple[User, list[Objective], list[Sets]]:
    with located(f"user {index}"):
        user = build(index)
        if not isinstance(user, User):
            raise InputError(f"got {user!r}; each user must be an rp.User(objective=..., constraints=...)")
        terms = _listed(user.objective, Objective, "objective", "functions such as rp.L1(...)")
        families = _listed(user.constraints, Sets, "constraints", "sets such as rp.Balls(...)")
        start = arrays.numbers("start", 0 if user.start is None else user.start, 0, 1)
    return replace(user, start=start), [part for term in terms for part in terms_of(term)], families


def build_members(team: Team, build: Callable[[int], User], dimension: int | None) -> tuple[list[Member], int]:
    """This rank's members, and the dimension: as given, or else as the lowest user that implies one has it."""
    agreed = None if dimension is None else agree_dimension(team, dimension)
    with team.checking():
        users = {index: _parts(build, index) for index in team.own_users}
    if agreed is None:
        implied = [
            length
            for user, terms, families in users.values()
            for length in (*(part._dimension for part in (*terms, *families)), *np.asarray(user.start).shape)
            if length
        ]
        agreed = agree_dimension(team, next((found[0] for found in team.collect(implied[:1]) if found), None))
    members = []
    with team.checking():
        for index, (user, terms, families) in users.items():
            with located(f"user {index}"):
                start = arrays.spread("start", np.asarray(user.start), agreed)
                members.append(Member(index, terms, families, start, user.sampling))
                if user.sampling is not None and members[-1].set_count:
                    sampler_for(user.sampling, 0, members[-1].set_count)
    return members, agreed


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


def _obstacles(member: Member) -> dict[str, str]:
    """For each method that this user rules out, why."""
    found = {}
    for part in (*member.terms, *member.families):
        source = getattr(part, "original", part)
        name = f"user {member.index}'s {type(source).__name__}"
        if isinstance(source, Stream):
            found["primal-dual"] = found["tol"] = f"{name} never shows all of its sets"
        elif isinstance(source, NonexpansiveMap):
            found["primal-dual"] = found["tol"] = f"{name} is not a projection"
        elif source is not part and not _defines(source, needed := "project" if isinstance(part, Sets) else "value"):
            found["any"] = f"{name} does not define {needed}(); add that method"
        elif source is not part and isinstance(source, Objective):
            if not _defines(source, "prox"):
                found["primal-dual"] = found["proximal"] = f"{name} defines no prox()"
            if not _defines(source, "subgradient"):
                found["subgradient"] = f"{name} defines no subgradient()"
    return found


def _defines(operator: Any, method: str) -> bool:
    inherits_built_in = operator._parameters
    base = Sets if isinstance(operator, Sets) else Objective
    return bool(inherits_built_in) or getattr(type(operator), method) is not getattr(base, method)


def choose_method(
    team: Team, members: list[Member], settings: Settings, network_obstacle: str | None
) -> tuple[Settings, list[str]]:
    """The settings with every default filled in, and warnings about them."""
    own = {key: reason for member in reversed(members) for key, reason in _obstacles(member).items()}
    obstacles = {key: reason for found in reversed(team.collect(own)) for key, reason in found.items()}
    if network_obstacle:
        obstacles["primal-dual"] = network_obstacle
    filled, warnings = team.decide(lambda: _filled(settings, obstacles))
    return Settings(**filled), warnings


def _filled(settings: Settings, obstacles: dict[str, str]) -> tuple[dict[str, Any], list[str]]:
    if "any" in obstacles:
        raise InputError(obstacles["any"])
    usable = [method for method in ("primal-dual", "proximal", "subgradient") if method not in obstacles]
    method, warnings = settings.method or (usable or ["proximal"])[0], []
    if method in obstacles:
        remedy = f"use the {usable[0]} method" if usable else "define prox() or subgradient() in every objective"
        raise InputError(f"the {method} method does not apply, because {obstacles[method]}; {remedy}")
    if settings.tol is not None and "tol" in obstacles:
        raise InputError(f"a tolerance cannot be measured, because {obstacles['tol']}; give iterations instead")
    if settings.method is None and method != "primal-dual":
        warnings.append(f"using the {method} method: primal-dual does not apply, because {obstacles['primal-dual']}")
    if method == "primal-dual":
        settings = replace(settings, tol=settings.tol or DEFAULT_TOL)
        unused = [name for name in ("step_power", "sampling") if getattr(settings, name) != getattr(Settings, name)]
    else:
        settings = replace(settings, step=settings.step or 1.0)
        unused = ["batch"] if settings.batch else []
        if not 0.5 < settings.step_power <= 1:
            warnings.append(
                f"step_power {settings.step_power:g} is outside 1/2 < p <= 1, so the steps break the paper's "
                f"condition {'(C1)' if settings.step_power > 1 else '(C2)'} and convergence is not guaranteed"
            )
    warnings += [f"{name} has no effect on the {method} method" for name in unused]
    iterations = (100_000 if settings.tol else 1000) if settings.iterations is None else settings.iterations
    return vars(replace(settings, method=method, iterations=iterations)), warnings


def fingerprint(member: Member) -> str:
    """Changes when the user's data does. Of an operator written in Python it sees only the class name."""
    checksum = zlib.crc32(member.start.data)
    for part in (*member.terms, *member.families):
        checksum = zlib.crc32(type(getattr(part, "original", part)).__name__.encode(), checksum)
        for value in part._parameters.values():
            for array in value[:3] if isinstance(value, arrays.Sparse) else [value]:
                checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).data, checksum)
    for value in getattr(member.sampling, "__dict__", {}).values():
        checksum = zlib.crc32(value, checksum)
    return f"{checksum:08x}"
