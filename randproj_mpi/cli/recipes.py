"""What each solving command builds its users from. A recipe is plain data, so `resume` can follow it again."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from randproj_mpi.errors import InputError
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network
from randproj_mpi.problem import Result, Settings, User
from randproj_mpi.runtime.job import Job, prepare
from randproj_mpi.runtime.team import Team

_FIT_KEYS = (
    "model", "data", "target", "drop", "columns", "names", "categorical", "reference", "missing", "positive",
    "min_rows", "weights", "exposure", "offset", "time", "event", "decimal", "encoding", "header", "sheet",
    "penalty", "l1_ratio", "C", "alpha", "quantile", "cv", "site_effects", "nonnegative", "bound", "inequalities",
)  # fmt: skip
_PROGRAM_ENDING = re.compile(r"\.(mps|qps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)


class Setting(NamedTuple):
    """All that is agreed before the users are built."""

    team: Team
    settings: Settings
    connection: tuple[Network, Diagnosis]
    has_network: bool  # whether one was given


class Built(NamedTuple):
    job: Job
    finish: Callable[[Result], Result] = lambda result: result


def _job(at: Setting, user: Callable[[int], User], dimension: int | None, notes: Sequence[str]) -> Job:
    return prepare(at.team, at.settings, at.connection, user, dimension, notes, at.has_network)


@dataclass
class Plan:
    """A problem before its users are placed: its own defaults, which the command line overrides."""

    build: Callable[[Setting], Built]
    default_users: Callable[[int], int]  # from the number of ranks that can host users
    users: int | None = None
    network: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def recipe_from(given: dict[str, Any], earlier: dict[str, Any] | None = None) -> dict[str, Any]:
    """`earlier` describes the run to go on with, if there is one."""
    if given["command"] == "paper":
        return {"command": "paper", **{key: given[key] for key in ("dimension",) if key in given}}
    if given["command"] == "fit":
        from randproj_mpi.models.preparing import continuing

        recipe = {
            "command": "fit",
            "centres_target": True,
            "has_users": "users" in given,
            **{key: given[key] for key in _FIT_KEYS if key in given},
        }
        return continuing(Path(given.get("out", "")), earlier, recipe)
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
    notes: list[str] = []
    return Plan(
        lambda at: Built(
            _job(at, lambda user: instance.paper_user(user, dimension, at.settings.seed), dimension, notes)
        ),
        lambda workers: workers if workers > 1 else instance.USERS,
        network={"kind": "ring-of-cliques"},
        options={"method": "proximal"},
        notes=notes,
    )


def _problem_file(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.io.problems import ProblemFile

    problem = ProblemFile(base / recipe["problem"])

    def build(at: Setting) -> Built:
        with at.team.checking():
            problem.require_users(at.team.bounds[-1])
        at.team.require_same({"the dimension": problem.dimension})
        return Built(_job(at, problem.user, problem.dimension, problem.notes))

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

    def build(at: Setting) -> Built:
        source: DealtProgram | SitePrograms
        team = at.team
        if is_dealt:
            with team.checking():
                program = read_program(base / path, relax, notes)
            source = DealtProgram(team, program)
        else:
            source = SitePrograms(team, base, path, patterns, relax, notes)
        return Built(_job(at, source.user, None, notes), source.finish)

    return Plan(build, lambda workers: max(workers, count_user_files(base, path)), notes=notes)


def _fit(recipe: dict[str, Any], base: Path) -> Plan:
    from randproj_mpi.models.preparing import PreparedFit
    from randproj_mpi.models.request import request_from

    bounds: dict[str, list[float | None]] = {}
    for name, *sides in recipe.get("bound", ()):
        earlier = bounds.get(name, [None, None])
        bounds[name] = [old if new is None else new for old, new in zip(earlier, sides, strict=True)]
    # A run of release 1.0 goes on in the variables that it had.
    given = {"centres_target": False, **recipe, "bounds": bounds}
    given |= {"inequalities": base / recipe["inequalities"]} if recipe.get("inequalities") else {}
    request, notes = (
        request_from(recipe["model"], base / recipe["data"], given, recipe.get("has_users", True)),
        list[str](),
    )

    def build(at: Setting) -> Built:
        prepared = PreparedFit(at.team, request, at.settings, at.connection, at.has_network, notes)
        return Built(prepared.job, prepared.finish)

    return Plan(build, request.source.default_users, options={"precondition": "on"}, notes=notes)
