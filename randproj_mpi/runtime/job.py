"""A problem made ready to run: the network agreed, the users placed and built, the method chosen."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from randproj_mpi.methods import method_named, preconditioning
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.network.assumptions import Diagnosis, describe, diagnose
from randproj_mpi.network.graph import Network, from_plain, to_plain, with_failures
from randproj_mpi.network.weights import undirected
from randproj_mpi.problem import Record, Settings, User
from randproj_mpi.runtime.building import build_problems
from randproj_mpi.runtime.choosing import choose_method
from randproj_mpi.runtime.sharing import Sharing
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.variables import share_out

_MOST_NOTES = 6
FROM_SHARING = "sharing"  # the name of that network


@dataclass(frozen=True)
class Job:
    problems: list[LocalProblem]  # this rank's
    dimension: int
    network: Network
    diagnosis: Diagnosis
    settings: Settings  # with the defaults filled in
    warnings: list[str]
    rescaling_obstacle: str | None  # why the users' operators allow no change of variables
    sharing: Sharing | None  # if the messages are shared entries

    @property
    def has_variables(self) -> bool:
        return self.sharing is not None and self.sharing.names is not None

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
    is_given: bool = True,
) -> Job:
    """`notes` are this rank's remarks on how it read its files; `build` may add to them.

    Unless the network `is_given`, users with variables of their own talk to those with whom they share.
    """
    network, diagnosis = connection
    problems, dimension = build_problems(team, build, dimension)
    settings, cautions = choose_method(team, problems, settings, network, diagnosis, dimension)
    sharing = None
    if dimension is None:
        sharing, near_misses = share_out(team, problems, network if is_given else None)
        dimension, cautions = len(sharing.names or ()), cautions + near_misses
        if not is_given:
            network, diagnosis = _network_of(team, sharing)
    elif method_named(settings.method).message == "shared entries":
        sharing = Sharing.of_everything(team, network, dimension)
        for problem, share in zip(problems, sharing.shares, strict=True):
            problem.share = share
    obstacle = None
    if "precondition" in method_named(settings.method).options:
        automatic = settings.precondition == "auto"
        obstacle = team.first(preconditioning.obstacle(problem, automatic) for problem in problems)
    if obstacle and settings.precondition == "on":
        cautions.append(f"precondition has no effect, because {obstacle}; scale the coordinates alike yourself")
    remarks = list(dict.fromkeys(team.concatenate(list(notes))))
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [f"there are {len(remarks) - _MOST_NOTES} more remarks like these"]
    return Job(problems, dimension, network, diagnosis, settings, remarks + cautions, obstacle, sharing)


def _network_of(team: Team, sharing: Sharing) -> tuple[Network, Diagnosis]:
    """The links between users that share something. They need not join all users."""
    first, second, _ = np.array(team.announce(sharing.pairs()), np.int64).reshape(-1, 3).T
    network = undirected(FROM_SHARING, team.bounds[-1], first, second)
    return network, Diagnosis(*team.decide(lambda: describe(network)))
