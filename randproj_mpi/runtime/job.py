"""A problem made ready to run: the network agreed, the users placed and built, the method chosen."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from randproj_mpi.methods import method_named, preconditioning
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.network.assumptions import Diagnosis, diagnose
from randproj_mpi.network.graph import Network, from_plain, to_plain, with_failures
from randproj_mpi.problem import Record, Settings, User
from randproj_mpi.runtime.building import build_problems
from randproj_mpi.runtime.choosing import choose_method
from randproj_mpi.runtime.team import Team

_MOST_NOTES = 6


@dataclass(frozen=True)
class Job:
    problems: list[LocalProblem]  # this rank's
    dimension: int
    network: Network
    diagnosis: Diagnosis
    settings: Settings  # with the defaults filled in
    warnings: list[str]
    rescaling_obstacle: str | None  # why the users' operators allow no change of variables

    @property
    def rescales(self) -> bool:
        wanted = "precondition" in method_named(self.settings.method).options and self.settings.precondition != "off"
        return wanted and not self.rescaling_obstacle


class Observer:
    """Told how a run is going. Only the monitor's rank should be given one that speaks."""

    def begin(self, job: Job) -> None:
        pass

    def progress(self, k: int, latest: Record, residuals: dict[str, float]) -> None:
        pass

    def warn(self, message: str) -> None:
        pass


class WarningObserver(Observer):
    def begin(self, job: Job) -> None:
        for message in job.warnings:
            self.warn(message)

    def warn(self, message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def connect(team: Team, settings: Settings, make_network: Callable[[], Network]) -> tuple[Network, Diagnosis]:
    """Build and check the network on the monitor, hand it round, and place its users on the ranks."""
    team.watchdog.timeout = settings.stall_timeout
    team.require_same(vars(settings))

    def checked() -> Any:
        network = with_failures(make_network(), settings.link_failure)
        return to_plain(network), diagnose(network)

    plain, diagnosis = team.decide(checked)
    team.place(plain["users"], settings)
    return from_plain(plain), Diagnosis(*diagnosis)


def prepare(
    team: Team,
    settings: Settings,
    connection: tuple[Network, Diagnosis],
    build: Callable[[int], User],
    dimension: int | None,
    notes: Sequence[str] = (),
) -> Job:
    """`notes` are this rank's remarks on how it read its files; `build` may add to them."""
    network, diagnosis = connection
    problems, dimension = build_problems(team, build, dimension)
    settings, cautions = choose_method(team, problems, settings, network, diagnosis)
    obstacle = None
    if "precondition" in method_named(settings.method).options:
        automatic = settings.precondition == "auto"
        obstacle = team.first(preconditioning.obstacle(problem, automatic) for problem in problems)
    if obstacle and settings.precondition == "on":
        cautions.append(f"precondition has no effect, because {obstacle}; scale the coordinates alike yourself")
    remarks = list(dict.fromkeys(note for part in team.collect(list(notes)) for note in part))
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [f"there are {len(remarks) - _MOST_NOTES} more remarks like these"]
    return Job(problems, dimension, network, diagnosis, settings, remarks + cautions, obstacle)
