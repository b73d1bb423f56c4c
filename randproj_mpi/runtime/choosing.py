"""Chooses the method, from what each declares that it needs and what the users and the network lack."""

from dataclasses import replace
from typing import Any

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods import method_named
from randproj_mpi.methods.admm.suitability import Suitability, suitability, suits
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network, is_fixed, is_symmetric
from randproj_mpi.problem import METHODS, Settings
from randproj_mpi.runtime.team import Team

DEFAULT_TOL = 1e-4
ROUNDS_WITH_A_TOLERANCE, _ROUNDS_WITHOUT = 100_000, 1000
# Each method says which of these it uses.
_METHODS_OWN = ("step_power", "sampling", "batch")


def choose_method(
    team: Team,
    problems: list[LocalProblem],
    settings: Settings,
    network: Network,
    diagnosis: Diagnosis,
    dimension: int | None,
) -> tuple[Settings, list[str]]:
    """The settings with every default filled in, and warnings about them. Own variables have no `dimension`."""
    own: dict[str, str] = {}
    for problem in problems:
        for part in problem.operators:
            for need, cause in part._lacks().items():
                own.setdefault(need, f"user {problem.index}'s {part._type_name()} {cause}")
    lacking = {need: reason for found in reversed(team.collect(own)) for need, reason in found.items()}
    if not is_fixed(network):
        lacking["fixed symmetric network"] = "the network changes from round to round"
    elif not is_symmetric(network):
        lacking["fixed symmetric network"] = "the network's weights are not symmetric"
    if dimension is None:
        lacking["common variables"] = "the users have variables of their own, as they do for any program file"
    elif _leaves_the_choice(settings):
        (everyone,) = team.reduce(stacked(Suitability, [suitability(problem) for problem in problems]))
        if suits(everyone, dimension) and not _obstacle("admm", lacking):
            settings = replace(settings, method="admm")
    filled, warnings = team.decide(lambda: _filled(settings, lacking, diagnosis))
    return Settings(**filled), warnings


def _leaves_the_choice(settings: Settings) -> bool:
    """An option that only primal-dual obeys asks for it."""
    return (settings.method, settings.step, settings.batch, settings.precondition) == (None, None, None, "auto")


def _obstacle(method: str, lacking: dict[str, str]) -> str | None:
    return next((lacking[need] for need in method_named(method).needs if need in lacking), None)


def _chosen(asked: str | None, lacking: dict[str, str]) -> tuple[str, list[str]]:
    if "value" in lacking:
        raise InputError(f"{lacking['value']}; add that method")
    if "common variables" in lacking and "fixed symmetric network" in lacking:
        raise InputError(
            f"{lacking['fixed symmetric network']}, but users with variables of their own need a fixed, undirected "
            "network; give one, or leave it out"
        )
    if asked and not _obstacle(asked, lacking):
        return asked, []
    usable = next((name for name in METHODS if not _obstacle(name, lacking)), None)
    favourite = "admm" if "common variables" in lacking else next(iter(METHODS))
    if asked or not usable:
        remedy = f"use the {usable} method" if usable else "no other method applies either"
        name = asked or favourite
        raise InputError(f"the {name} method does not apply, because {_obstacle(name, lacking)}; {remedy}")
    if "tol" in method_named(usable).defaults:
        return usable, []
    return usable, [f"using the {usable} method: {favourite} does not apply, because {_obstacle(favourite, lacking)}"]


def _filled(settings: Settings, lacking: dict[str, str], diagnosis: Diagnosis) -> tuple[dict[str, Any], list[str]]:
    name, warnings = _chosen(settings.method, lacking)
    method = method_named(name)
    defaults: dict[str, Any] = ({} if settings.atol is None else {"tol": DEFAULT_TOL}) | method.defaults
    settings = replace(settings, **{key: value for key, value in defaults.items() if getattr(settings, key) is None})
    if settings.tol is not None and "known sets" in lacking:
        raise InputError(f"a tolerance cannot be measured, because {lacking['known sets']}; give iterations instead")
    if "common variables" in lacking and method.message != "shared entries":
        if settings.tol is not None:
            raise InputError(
                f"the {name} method cannot measure a tolerance when the users have variables of their own; "
                "give iterations instead, or start a run with the admm method"
            )
        warnings.append(f"with variables of the users' own, the {name} method is beyond the paper's proof")
    warnings += method.cautions(settings, diagnosis)
    for option in _METHODS_OWN:
        if option not in method.options and getattr(settings, option) != getattr(Settings, option):
            warnings.append(f"{option} has no effect on the {name} method")
    if settings.iterations is None:
        settings = replace(settings, iterations=ROUNDS_WITH_A_TOLERANCE if settings.tol else _ROUNDS_WITHOUT)
    return vars(replace(settings, method=name)), warnings
