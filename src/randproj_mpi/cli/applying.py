"""The commands that work on finished runs: `predict` and `report`. Only the monitor's rank does anything."""

import sys
from pathlib import Path
from typing import Any

from randproj_mpi.cli.console import Console, describe_score
from randproj_mpi.errors import counted
from randproj_mpi.io import files, runs
from randproj_mpi.io.tables import Dialect
from randproj_mpi.models import prediction
from randproj_mpi.runtime.team import Team


def predict(team: Team, given: dict[str, Any]) -> int:
    return team.decide(lambda: _predict(Console(team, given), given))


def _predict(console: Console, given: dict[str, Any]) -> int:
    notes: list[str] = []
    dialect = Dialect(given.get("decimal"), given.get("encoding"), given.get("header"))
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
    rows = counted(len(predictions.columns["prediction"]), "row")
    console.say(f"predicted {rows}" + (f": {describe_score(predictions.score)}" if predictions.score else ""))
    return 0
