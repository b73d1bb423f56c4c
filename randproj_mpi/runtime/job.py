"""A problem made ready to run: the network agreed, the users placed and built, the method chosen."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from randproj_mpi.methods.member import Member
from randproj_mpi.network.assumptions import Diagnosis, diagnose
from randproj_mpi.network.graph import Network, from_plain, is_fixed, is_symmetric, to_plain, with_failures
from randproj_mpi.problem import Record, Settings, User
from randproj_mpi.runtime.members import build_members, choose_method
from randproj_mpi.runtime.team import Team

_MOST_NOTES = 6


@dataclass(frozen=True)
class Job:
    members: list[Member]  # this rank's
    dimension: int
    network: Network
    diagnosis: Diagnosis
    settings: Settings  # with the defaults filled in
    warnings: list[str]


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
    members, dimension = build_members(team, build, dimension)
    obstacle = None
    if not is_fixed(network):
        obstacle = "the network changes from round to round"
    elif not is_symmetric(network):
        obstacle = "the network's weights are not symmetric"
    settings, cautions = choose_method(team, members, settings, obstacle)
    if diagnosis.smallest_weight < 1e-12 and settings.method != "primal-dual":
        cautions.append(
            "some user gives no weight to its own estimate, against the paper's Assumption 2.3 (ii), "
            "so the estimates may never agree; use (I + W) / 2"
        )
    remarks = list(dict.fromkeys(note for part in team.collect(list(notes)) for note in part))
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [f"there are {len(remarks) - _MOST_NOTES} more remarks like these"]
    return Job(members, dimension, network, diagnosis, settings, remarks + cautions)
