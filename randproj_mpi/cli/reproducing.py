"""The `reproduce` command."""

from pathlib import Path
from typing import Any

from randproj_mpi.cli.console import Console, aligned
from randproj_mpi.errors import InputError
from randproj_mpi.io import files, runs
from randproj_mpi.paper import claims, comparison, experiment
from randproj_mpi.problem import Settings
from randproj_mpi.report import require_matplotlib
from randproj_mpi.runtime.team import Team


def reproduce(team: Team, given: dict[str, Any]) -> int:
    console, samples, seed = Console(team, given), given.get("samples", 100), given.get("seed", 0)
    folder = Path(team.decide(lambda: _open(given, samples, seed)))

    def progress(done: int) -> None:
        console.show(done / samples, f"sampling {done} of {samples}", force=done == samples)

    evaluation = experiment.evaluate(team, samples, seed, progress)
    if evaluation is None:
        console.tell("Interrupted; nothing was written.")
        return 3
    return team.decide(lambda: _conclude(console, given, folder, {"samples": samples, "seed": seed}, evaluation))


def _open(given: dict[str, Any], samples: int, seed: int) -> str:
    require_matplotlib()
    Settings(seed=seed)
    if samples < 1:
        raise InputError(f"--samples is {samples}; it must be 1 or more")
    folder = runs.create_folder(Path(given["out"]) if "out" in given else None)
    runs.require_writable(folder, 0)
    return str(folder)


def _conclude(
    console: Console, given: dict[str, Any], folder: Path, facts: dict[str, int], evaluation: experiment.Evaluation
) -> int:
    from randproj_mpi.paper.write_up import write_up

    console.say("finding the optimum, and running the baselines")
    compared, errata = comparison.compare(facts["seed"]), comparison.errata(facts["seed"])
    verdicts = claims.judge(evaluation, compared[0])
    console.say("drawing")
    try:
        outcome = write_up(folder, given.get("format", "png"), facts, evaluation, compared, verdicts, errata)
    except OSError as error:
        raise runs.unwritable(folder, error) from None
    if given.get("json"):
        print(files.to_json(outcome), end="")
    elif console.chatty:
        print("The paper's claims:")
        print(aligned([("holds" if verdict.holds else "does not hold", verdict.claim) for verdict in verdicts]))
        print(f"The optimum is {compared[0]:.7g}. Figures and tables: {outcome['page']}")
    return 0
