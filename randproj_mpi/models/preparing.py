"""A fit from its request to its result, as both the command line and Python carry it out."""

from pathlib import Path
from typing import Any

from randproj_mpi.models import inference
from randproj_mpi.models.crossvalidation import cross_validate
from randproj_mpi.models.fitting import Fit
from randproj_mpi.models.kinds import checked_model
from randproj_mpi.models.request import Request
from randproj_mpi.models.results import FitResult, finish
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network
from randproj_mpi.problem import Result, Settings
from randproj_mpi.runtime.archive import changed
from randproj_mpi.runtime.job import Job, prepare
from randproj_mpi.runtime.team import Team


def continuing(folder: Path, earlier: dict[str, Any] | None, recipe: dict[str, Any]) -> dict[str, Any]:
    """A fit's recipe, made to go on with any earlier run. The data's checksums would not show every change of model."""
    if earlier is None:
        return recipe
    saved = earlier["recipe"]
    if "model" in saved:
        then, now = _model_of(saved), _model_of(recipe)
        for name in then:
            if then[name] != now.get(name):
                raise changed(folder, name, then[name], now.get(name))
    # A run of release 1.0 goes on in the variables that it had.
    return recipe | {"centres_target": saved.get("centres_target", False)}


def _model_of(recipe: dict[str, Any]) -> dict[str, Any]:
    model = checked_model(recipe["model"], recipe)
    return {"the model": model.name, "penalty": model.penalty, "cv": recipe.get("cv"), **model.parameters}


class PreparedFit:
    """The data is read, and any cross-validation done. The `job` is ready to run."""

    def __init__(
        self,
        team: Team,
        request: Request,
        settings: Settings,
        connection: tuple[Network, Diagnosis],
        has_network: bool,
        notes: list[str],
    ) -> None:
        self._fit = fit = Fit(team, request, settings, has_network, notes)
        self._cv = cross_validate(fit, connection) if request.folds else None
        self.job: Job = prepare(team, fit.settings, connection, fit.user, fit.dimension, notes)
        if inference.is_wanted(fit) and not inference.obstacle(fit):
            inference.require_independent(fit)

    def finish(self, result: Result) -> FitResult:
        return finish(self._fit, result, self.job.settings.tol, self._cv)
