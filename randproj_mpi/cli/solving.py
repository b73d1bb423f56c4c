"""The commands that build a problem: the paper's run, `solve`, `fit`, `check` and `resume`."""

import shlex
from pathlib import Path
from typing import Any

from randproj_mpi.cli.console import Console, aligned, describe_job, summary
from randproj_mpi.cli.recipes import Built, Plan, Setting, plan_for, portable, recipe_from
from randproj_mpi.errors import InputError, counted
from randproj_mpi.io import files, networks, runs
from randproj_mpi.methods import method_named
from randproj_mpi.network.graph import is_symmetric
from randproj_mpi.problem import SETTING_NAMES, Result, Settings
from randproj_mpi.runtime.archive import Archive, earlier_run, resumed_settings
from randproj_mpi.runtime.driver import run
from randproj_mpi.runtime.job import Job, connect
from randproj_mpi.runtime.team import Team


def _options(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in SETTING_NAMES if name in given}


def _network(given: dict[str, Any], plan: Plan) -> dict[str, Any]:
    named = [networks.anchored(name, Path()) for name in given.get("network", ())]
    table = plan.network if not named else named[0] if len(named) == 1 else {"sequence": named}
    if table.get("kind") == "random":
        table = {"seed": given.get("seed", 0), **table}
    return table | {key: given[key] for key in ("radius", "directed", "gossip") if key in given}


def _new_job(team: Team, given: dict[str, Any], recipe: dict[str, Any], earlier_users: int | None = None) -> Built:
    """A run that goes on keeps its number of users, however many ranks there are now."""
    with team.checking():
        if "dimension" in given and given["command"] != "paper":
            raise InputError("--dimension is for the paper's instance only; leave it out")
        plan = plan_for(recipe)
        settings = Settings(**plan.options | _options(given))
    users = given.get("users", plan.users)
    connection = connect(
        team,
        settings,
        lambda: networks.network_from(
            _network(given, plan), users, earlier_users or plan.default_users(team.workers(settings)), plan.notes
        ),
    )
    return plan.build(Setting(team, settings, connection, bool(_network(given, plan))))


def solve(team: Team, given: dict[str, Any]) -> int:
    console, out, goes_on = Console(team, given), Path(given["out"]) if "out" in given else None, "resume" in given
    earlier = earlier_run(team, out, goes_on)
    with team.checking():
        recipe = recipe_from(given, earlier)
    built = _new_job(team, given, recipe, earlier["network"]["users"] if earlier else None)
    with Archive.for_job(team, console, out, built.job, portable(team, recipe), goes_on) as archive:
        return _carry_out(team, given, built, archive, console)


paper = fit = solve


def resume(team: Team, given: dict[str, Any]) -> int:
    console = Console(team, given)
    with Archive.reopen(team, console, Path(given["run"])) as archive:
        with team.checking():
            if (recipe := archive.description["recipe"])["command"] == "python":
                raise InputError(
                    f"{archive.folder} was started from Python; go on with it there, with rp.resume and its users or "
                    "data, or by adding resume=True to the call that started it"
                )
            settings, plan = resumed_settings(archive.folder, archive.description, _options(given)), plan_for(recipe)
        built = plan.build(Setting(team, settings, archive.connection(settings), archive.network_is_given))
        archive.adopt(built.job)
        return _carry_out(team, given, built, archive, console)


def _carry_out(team: Team, given: dict[str, Any], built: Built, archive: Archive, console: Console) -> int:
    job = built.job
    if archive.is_reopened:
        console.say(f"resuming from round {archive.checkpoint['iteration'] if archive.checkpoint else 0:,}")
    result = archive.save_result(built.finish(run(team, job, console, archive)))
    success = result.status in ("completed", "converged")
    if team.is_monitor:
        console.clear_bar()
        for message in result.warnings[len(job.warnings) :]:
            if message not in archive.failures:  # those were told as they came
                console.warn(message)
        if given.get("json") or archive.failures:
            if not given.get("json"):
                print(summary(result, None))
            print(files.to_json(runs.result_document(result)), end="", flush=True)
        elif console.chatty:
            print(summary(result, archive.folder), flush=True)
        if not success and (given.get("json") or not console.chatty):
            console.warn(result.message)
        if result.status in ("iteration_limit", "time_limit", "interrupted") and archive.checkpointed_at is not None:
            console.tell(f"To go on: {_resume_command(team, job, result, archive.folder)}")
    return 1 if archive.failures else 0 if success else 3


def _resume_command(team: Team, job: Job, result: Result, folder: Path) -> str:
    words = ["mpiexec", "-n", str(team.size)] if team.size > 1 else []
    words += ["python", "-m", "randproj_mpi", "resume", str(folder)]
    words += ["--monitor", "dedicated"] if team.workers(job.settings) < team.size else []
    words += ["--iterations", str(max(2 * result.iterations, 1000))] if result.status == "iteration_limit" else []
    return shlex.join(words)


def check(team: Team, given: dict[str, Any]) -> int:
    with team.checking():
        recipe = recipe_from(given)
    job = _new_job(team, given, recipe).job
    counts = team.collect([sum(len(own.terms) for own in job.problems), sum(own.set_count for own in job.problems)])
    if not team.is_monitor:
        return 0
    terms, sets = map(sum, zip(*counts, strict=True))
    settings, diagnosis, console = job.settings, job.diagnosis, Console(team, given)
    for message in job.warnings:
        console.warn(message)
    if given.get("json"):
        facts: dict[str, Any] = {"users": job.network.users, "dimension": job.dimension, "terms": terms, "sets": sets}
        facts |= {"method": settings.method, "network": job.network.name, **diagnosis.document()}
        print(files.to_json({"format": runs.FORMAT, **facts, "warnings": job.warnings}), end="")
    elif console.chatty:
        window = diagnosis.connected_within
        symmetry = "symmetric" if is_symmetric(job.network) else "not symmetric"
        rows = [
            ("problem", describe_job(job, team)),
            ("data", f"{counted(terms, 'objective term')} and {counted(sets, 'set')}"),
            ("method", str(settings.method)),
            ("weights", f"doubly stochastic and {symmetry}; the smallest is {diagnosis.smallest_weight:.3g}"),
            (
                "connected",
                f"over every {counted(window, 'round')}" if window else "on average; links come at random",
            ),
            ("steps", method_named(settings.method).describe_steps(settings)),
        ]
        print(
            f"{given['problem']} is valid. Whether its sets have a common point shows only in solving.\n{aligned(rows)}"
        )
    return 0
