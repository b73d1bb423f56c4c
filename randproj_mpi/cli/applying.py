"""The commands that work on finished runs: `predict` and `report`. They run in one process, without MPI."""

import sys
from pathlib import Path
from typing import Any

from randproj_mpi.cli.console import Console
from randproj_mpi.cli.fits import describe_score
from randproj_mpi.errors import counted
from randproj_mpi.io import files, runs
from randproj_mpi.io.tables import Dialect
from randproj_mpi.models import prediction
from randproj_mpi.report import require_matplotlib
from randproj_mpi.runtime.team import Team


def predict(team: Team, given: dict[str, Any]) -> int:
    console = Console(team, given)
    notes: list[str] = []
    dialect = Dialect.from_options(given.get)
    predictions = prediction.predict(Path(given["run"]), given["data"], dialect, notes)
    if "out" in given:
        predictions.save(Path(given["out"]))
    for note in notes:
        console.warn(note)
    if given.get("json"):
        print(
            files.to_json(files.plain({"format": runs.FORMAT, "score": predictions.score, **predictions.columns})),
            end="",
        )
    elif "out" not in given:
        sys.stdout.write(predictions.to_csv())
    rows = counted(sum(value is not None for value in predictions.columns["prediction"]), "row")
    console.say(f"predicted {rows}" + (f": {describe_score(predictions.score)}" if predictions.score else ""))
    return 0


def report(team: Team, given: dict[str, Any]) -> int:
    require_matplotlib()
    from randproj_mpi.report.runs import write_report

    folders = [Path(name) for name in given["runs"]]
    out = Path(given.get("out", folders[0] / "report"))
    try:
        page = write_report(folders, out, given.get("format", "png"))
    except OSError as error:
        raise runs.unwritable(out, error) from None
    if given.get("json"):
        print(files.to_json({"format": runs.FORMAT, "page": str(page)}), end="")
    elif not given.get("quiet"):
        print(f"Wrote {page}, with its pictures beside it.")
    return 0
