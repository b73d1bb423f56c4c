"""What each solving command builds its users from. A recipe is plain data, so `resume` can follow it again."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from randproj_mpi.errors import InputError
from randproj_mpi.problem import Result, Settings, User
from randproj_mpi.runtime.team import Team

_FIT_KEYS = (
    "model", "data", "target", "drop", "decimal", "encoding", "header",
    "C", "alpha", "quantile", "nonnegative", "bound", "inequalities",
)  # fmt: skip
_PROGRAM_ENDING = re.compile(r"\.(mps|qps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)


@dataclass
class Built:
    user: Callable[[int], User]
    dimension: int | None
    finish: Callable[[Result, Settings], Result] = lambda result, settings: result


@dataclass
class Plan:
    """A problem before its users are placed: its own defaults, which the command line overrides."""

    build: Callable[[Team, Settings], Built]
    default_users: Callable[[int], int]  # from the number of ranks that can host users
    users: int | None = None
    network: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def recipe_from(given: dict[str, Any]) -> dict[str, Any]:
    if given["command"] == "paper":
        return {"command": "paper", **{key: given[key] for key in ("dimension",) if key in given}}
    if given["command"] == "fit":
        return {"command": "fit", "centres_target": True, **{key: given[key] for key in _FIT_KEYS if key in given}}
    options: dict[str, Any] = {key: given[key] for key in ("relax", "coupling") if key in given}
    if _PROGRAM_ENDING.search(given["problem"]):
        return {"command": "program", "problem": given["problem"], **options}
    if options:
        raise InputError(f"--{next(iter(options))} is for programs in MPS, QPS or LP files only; leave it out")
    return {"command": "solve", "problem": given["problem"]}


def portable(team: Team, recipe: dict[str, Any]) -> dict[str, Any]:
    """With the directory that its paths start from, unless each rank has its own."""
    directory = os.getcwd() if len(set(team.collect(os.getcwd()))) == 1 else ""
    source = recipe.get("problem") or recipe.get("data") or "the paper's instance"
    return {**recipe, "directory": directory, "source": source}


def plan_for(recipe: dict[str, Any]) -> Plan:
    # A run that was copied elsewhere with its data finds that data relative to the current directory.
    base = Path(recipe.get("directory", ""))
    base = base if base.is_dir() and not base.samefile(".") else Path()
    return {"paper": _paper, "solve": _problem_file, "program": _program, "fit": _fit}[recipe["command"]](recipe, base)


def _paper(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.paper import instance

    dimension = recipe.get("dimension", instance.DIMENSION)
    return Plan(
        lambda team, settings: Built(lambda user: instance.paper_user(user, dimension, settings.seed), dimension),
        lambda workers: workers if workers > 1 else instance.USERS,
        network={"kind": "ring-of-cliques"},
        options={"method": "proximal"},
    )


def _problem_file(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.io.problems import ProblemFile

    problem = ProblemFile(base / recipe["problem"])

    def build(team: Team, settings: Settings) -> Built:
        with team.checking():
            problem.require_users(team.bounds[-1])
        team.require_same({"the dimension": problem.dimension})
        return Built(problem.user, problem.dimension)

    def default_users(workers: int) -> int:
        return max(workers, problem.implied_users())

    return Plan(build, default_users, problem.users, problem.network, problem.options, problem.notes)


def _program(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.io.files import count_user_files, is_per_user
    from randproj_mpi.io.programs import read_program
    from randproj_mpi.models.programs import DealtProgram
    from randproj_mpi.models.site_programs import SitePrograms

    path, relax, patterns = recipe["problem"], recipe.get("relax", False), recipe.get("coupling", [])
    is_dealt = not is_per_user(path)
    if patterns and is_dealt:
        raise InputError(f"--coupling adds up rows of several files, but {path} is one; put {{user}} in the path")
    notes: list[str] = []

    def build(team: Team, settings: Settings) -> Built:
        source: DealtProgram | SitePrograms
        if is_dealt:
            with team.checking():
                program = read_program(base / path, relax, notes)
            source = DealtProgram(team, program)
        else:
            source = SitePrograms(team, base, path, patterns, relax, notes)
        return Built(source.user, None, lambda result, settings: source.finish(result))

    return Plan(build, lambda workers: max(workers, count_user_files(base, path)), notes=notes)


def _fit(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.io.tables import Dialect
    from randproj_mpi.models.fitting import Fit, Limits
    from randproj_mpi.models.kinds import Model
    from randproj_mpi.models.sites import Source

    option = recipe.get
    model = Model.checked(recipe["model"], {key: option(key) for key in ("C", "alpha", "quantile")})
    dialect = Dialect(option("decimal"), option("encoding"), option("header"))
    source = Source(base / recipe["data"], option("target"), tuple(option("drop", ())), dialect)
    bounds: dict[str, list[float | None]] = {}
    for name, *sides in option("bound", ()):
        earlier = bounds.get(name, [None, None])
        bounds[name] = [old if new is None else new for old, new in zip(earlier, sides, strict=True)]
    limits = Limits(option("nonnegative", False), bounds, option("inequalities") and base / recipe["inequalities"])
    notes: list[str] = []
    centres_target = option("centres_target", False)  # a run of release 1.0 goes on in the variables that it had

    def build(team: Team, settings: Settings) -> Built:
        fit = Fit(team, model, source, limits, settings, notes, centres_target)
        return Built(fit.user, fit.dimension, lambda result, settings: fit.finish(result, settings.tol))

    return Plan(build, source.default_users, options={"precondition": "on"}, notes=notes)
