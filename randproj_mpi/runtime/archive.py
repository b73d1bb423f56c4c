"""The run folder as all ranks use it together: opening it, checkpoints, and the result."""

import os
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import checkpoints, runs
from randproj_mpi.io.history import History
from randproj_mpi.methods import method_named
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network, from_plain, to_plain
from randproj_mpi.problem import Result, Settings
from randproj_mpi.runtime.job import FROM_SHARING, Job, Observer
from randproj_mpi.runtime.monitor import Monitor
from randproj_mpi.runtime.solver import Findings, Solver, solver_for
from randproj_mpi.runtime.team import Team
from randproj_mpi.version import VERSION

# What a resumed run may change, since none of it alters the iterates.
CHANGEABLE = (
    "iterations",
    "tol",
    "atol",
    "time_limit",
    "checkpoint_every",
    "stall_timeout",
    "monitor",
    "monitor_every",
)


class Archive:
    def __init__(self, team: Team, observer: Observer, folder: Path) -> None:
        self.team, self.observer, self.folder = team, observer, folder
        self.description: dict[str, Any] = {}  # run.json
        self.checkpoint: dict[str, Any] | None = None  # the manifest to resume from
        self.checkpointed_at: int | None = None
        self.checkpoint_saved = self.result_saved = True  # whether the last attempt at each succeeded
        self._lock: int | None = None

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    # Opening.

    @classmethod
    def create(cls, team: Team, observer: Observer, out: Path | None, job: Job, recipe: dict[str, Any]) -> "Archive":
        """A new run folder. `recipe` tells the `resume` command how to build the users again."""
        archive = cls(team, observer, Path(team.decide(lambda: str(runs.create_folder(out)))))
        archive.description = {
            "format": runs.FORMAT,
            "versions": runs.versions(),
            "recipe": recipe,
            "dimension": job.dimension,
            "diagnosis": job.diagnosis.document(),
            "fingerprints": archive._fingerprints(job),
            "names": job.sharing and job.sharing.names,
            "shared_entries": job.sharing and job.sharing.pairs(),
            "network": to_plain(job.network) if team.is_monitor else None,
        }
        archive._claim(job)
        return archive

    @classmethod
    def reopen(cls, team: Team, observer: Observer, folder: Path) -> "Archive":
        archive = cls(team, observer, folder)
        archive.description, archive.checkpoint = team.decide(
            lambda: (runs.read_description(folder), checkpoints.read_manifest(folder))
        )
        return archive

    def settings(self, changes: dict[str, Any]) -> Settings:
        saved = {**self.description["settings"], "monitor": "shared"}
        for name, value in changes.items():
            if name not in CHANGEABLE and value != saved.get(name):
                raise InputError(f"a resumed run cannot change {name}; it may change {listed(CHANGEABLE)}")
        return replace(Settings(**saved), **changes)

    def connection(self, settings: Settings) -> tuple[Network, Diagnosis]:
        network = from_plain(self.description["network"])
        self.team.watchdog.timeout = settings.stall_timeout
        self.team.place(network.users, settings)
        return network, Diagnosis.from_document(self.description["diagnosis"])

    @property
    def dimension(self) -> int | None:
        return None if self.description.get("names") is not None else self.description["dimension"]

    @property
    def network_is_given(self) -> bool:
        return bool(self.description["network"]["name"] != FROM_SHARING)

    def adopt(self, job: Job) -> None:
        """Go on with the reopened run, if the users' data is what it was."""
        fingerprints = self._fingerprints(job)

        def compare() -> None:
            pairs = zip(fingerprints, self.description["fingerprints"], strict=True)
            if changed := [user for user, (now, then) in enumerate(pairs) if now != then]:
                source = self.description["recipe"].get("source", "the problem").replace("{user}", str(changed[0]))
                raise InputError(
                    f"the data of user {listed(changed)} has changed since {self.folder} was started (see {source}); "
                    "put the original data back, or start a new run"
                )

        self.team.decide(compare)
        self._claim(job)

    def _fingerprints(self, job: Job) -> list[str]:
        own = [problem.checksum() for problem in job.problems]
        return [mark for marks in self.team.collect(own) for mark in marks]

    def _claim(self, job: Job) -> None:
        with self.team.checking():
            runs.require_writable(self.folder, self.team.rank)
            if self.team.is_monitor:
                self._lock = runs.lock(self.folder)
                self.description["settings"] = vars(job.settings)
                runs.write_description(self.folder, self.description)

    # Checkpoints.

    def save_checkpoint(self, solver: Solver, monitor: Monitor, running: bool) -> None:
        """Each rank writes its own users' state. The manifest moves on only once all have."""
        team, own, method = self.team, self.team.own_users, solver.method
        name, (messages, numbers) = team.announce(checkpoints.new_name(solver.k)), solver.traffic()
        monitor.checkpointed = time.perf_counter()
        failure = None
        try:
            if own:
                checkpoints.write_users(self.folder, name, own, solver.states())
            if team.is_monitor:
                checkpoints.write_monitor(self.folder, name, monitor.history.columns(), solver.variables.T)
        except OSError as error:
            failure = f"{team.describe(team.rank)}: {error.strerror}"
        failure = next(filter(None, team.collect(failure)), None)
        if team.is_monitor and not failure:
            manifest = {
                "version": VERSION,
                "name": name,
                "iteration": solver.k,
                "messages": messages,
                "numbers": numbers,
                "seconds": monitor.seconds,
                "bounds": team.bounds,
                "state_version": method.version,
                "state": method.shared_state(),
                "findings": asdict(solver.findings),
            }
            try:
                if running:
                    runs.write_history(self.folder, monitor.history.columns(monitor.last))
                checkpoints.write_manifest(self.folder, manifest)
            except OSError as error:
                failure = error.strerror
        failure = team.announce(failure)
        self.checkpoint_saved = not failure
        if failure:
            self.observer.warn(f"cannot write a checkpoint in {self.folder} ({failure}); any earlier one is kept")
            checkpoints.discard(self.folder, lambda other: other == name)
        else:
            self.checkpointed_at = solver.k
            checkpoints.discard(self.folder, lambda other: other != name)

    def restore(self, job: Job, monitor: Monitor) -> Solver:
        """The solver as it was at the checkpoint. The monitor gets its history back."""
        assert self.checkpoint
        team, manifest, T = self.team, self.checkpoint, None
        with team.checking():
            if manifest["state_version"] > method_named(job.settings.method).version:
                raise InputError(f"a later release wrote the checkpoint in {self.folder}; upgrade randproj-mpi")
            users = list(checkpoints.read_users(self.folder, manifest, team.own_users))
            if team.is_monitor:
                history, T = checkpoints.read_monitor(self.folder, manifest)
                monitor.history, monitor.earlier_seconds = History.of(history), manifest["seconds"]
        solver = solver_for(team, job, team.share(T), Findings(**manifest["findings"]))
        solver.k = self.checkpointed_at = manifest["iteration"]
        solver.earlier_traffic = manifest["messages"], manifest.get("numbers", job.dimension * manifest["messages"])
        method, shared = solver.method, manifest["state"]
        if manifest["state_version"] < method.version:
            shared, users = method.migrate(manifest["state_version"], shared, users)
            shared = team.first([shared] if users else [])
        with team.checking():
            solver.restore(shared, users)
        return solver

    # The result.

    def save_result(self, result: Result) -> None:
        """Each rank writes its own users' part first, so that a folder with a result is whole."""
        failure = self._first_failure(lambda: runs.write_local(self.folder, result))
        if not failure:
            failure = self._first_failure(
                lambda: runs.write_result(self.folder, result) if self.team.is_monitor else None
            )
        if failure:
            self.observer.warn(f"cannot write the result in {self.folder} ({failure}); free some space there")
        self.result_saved = not failure

    def _first_failure(self, write: Callable[[], None]) -> str | None:
        try:
            write()
        except OSError as error:
            return self.team.first([error.strerror or str(error)])
        return self.team.first([])
