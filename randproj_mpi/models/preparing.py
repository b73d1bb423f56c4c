"""A fit from its request to its result, as both the command line and Python carry it out."""

from randproj_mpi.models import inference
from randproj_mpi.models.crossvalidation import cross_validate
from randproj_mpi.models.fitting import Fit
from randproj_mpi.models.request import Request
from randproj_mpi.models.results import FitResult, finish
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network
from randproj_mpi.problem import Result, Settings
from randproj_mpi.runtime.job import Job, prepare
from randproj_mpi.runtime.team import Team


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
