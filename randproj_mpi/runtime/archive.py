"""The run folder as all ranks use it together: opening it, checkpoints, and the result."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from randproj_mpi.errors import InputError, counted, listed
from randproj_mpi.io import checkpoints, durable, runs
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


def earlier_run(team: Team, out: Path | None, resume: bool) -> dict[str, Any] | None:
    """The description of the run to go on with, if that is asked for and there is one."""

    def read() -> dict[str, Any] | None:
        if out is None:
            raise InputError("resuming needs the run's folder; give --out (in Python, `out`)")
        return runs.read_description(out) if runs.is_run(out) else None

    return team.decide(read) if resume else None


def changed(folder: Path, name: str, then: Any, now: Any) -> InputError:
    """For something that would alter the iterates."""
    then, now = ("left out" if value is None else value for value in (then, now))
    return InputError(
        f"a resumed run cannot change {name}: it was {then} in {folder}, and is now {now}; put it back, or start a "
        f"new run in another folder. Only {listed(CHANGEABLE)} may change"
    )


def resumed_settings(folder: Path, description: dict[str, Any], changes: dict[str, Any]) -> Settings:
    saved = Settings(**description["settings"] | {"monitor": "shared"})
    for name, value in changes.items():
        if name not in CHANGEABLE and value != getattr(saved, name):
            raise changed(folder, name, getattr(saved, name), value)
    return replace(saved, **changes)


class Archive:
    def __init__(self, team: Team, observer: Observer, folder: Path) -> None:
        self.team, self.observer, self.folder = team, observer, folder
        self.description: dict[str, Any] = {}  # run.json
        self.checkpoint: dict[str, Any] | None = None  # the manifest to resume from
        self.checkpointed_at: int | None = None
        self.is_reopened = False
        self.failures: list[str] = []  # what could not be saved, in words; the same on every rank
        self._lock: int | None = None

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    # Opening.

    @classmethod
    @contextmanager
    def for_job(
        cls, team: Team, observer: Observer, out: Path | None, job: Job, recipe: dict[str, Any], resume: bool
    ) -> Iterator["Archive"]:
        """A new run folder, or with `resume` any run in `out`. `recipe` tells how to build the users again."""
        if out and resume and team.decide(lambda: runs.is_run(out)):
            with cls.reopen(team, observer, out) as archive:
                team.decide(lambda: archive._require_same_set_up(job))
                archive.description["recipe"] = recipe  # its files may have moved
                archive.adopt(job)
                yield archive
            return
        remedy = f"go on with that one by adding {'resume=True' if recipe['command'] == 'python' else '--resume'}"
        with closing(cls(team, observer, Path(team.decide(lambda: str(runs.create_folder(out, remedy)))))) as archive:
            archive._describe(job, recipe)
            team.decide(archive._take_lock)
            archive._begin_stretch(job)
            yield archive

    @classmethod
    @contextmanager
    def reopen(cls, team: Team, observer: Observer, folder: Path) -> Iterator["Archive"]:
        with closing(cls(team, observer, folder)) as archive:
            archive.description = team.decide(lambda: runs.read_description(folder))
            team.decide(archive._take_lock)  # first, or a job that is just ending could discard the checkpoint
            archive.checkpoint, archive.is_reopened = team.decide(lambda: checkpoints.read_manifest(folder)), True
            yield archive

    def _take_lock(self) -> None:
        self._lock = runs.lock(self.folder)

    def _describe(self, job: Job, recipe: dict[str, Any]) -> None:
        self.description = {
            "format": runs.FORMAT,
            "versions": runs.versions(),
            "recipe": recipe,
            "dimension": job.dimension,
            "diagnosis": job.diagnosis.document(),
            "fingerprints": self._fingerprints(job),
            "names": job.sharing and job.sharing.names,
            "shared_entries": job.sharing and job.sharing.pairs(),
            "network": to_plain(job.network) if self.team.is_monitor else None,
        }

    def _require_same_set_up(self, job: Job) -> None:
        """Of a job that was built without regard to the saved settings and network."""
        resumed_settings(self.folder, self.description, vars(job.settings))
        then, now = self.description["network"], to_plain(job.network)
        if any(then[key] != now[key] for key in then if key not in ("name", "positions")):
            before, after = (f"{plain['name']} with {counted(plain['users'], 'user')}" for plain in (then, now))
            raise changed(self.folder, "the network", before, after if after != before else "linked in another way")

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
            if others := [user for user, (now, then) in enumerate(pairs) if now != then]:
                source = self.description["recipe"].get("source", "the problem").replace("{user}", str(others[0]))
                raise InputError(
                    f"the data of user {listed(others)} has changed since {self.folder} was started (see {source}); "
                    "put the original data and options back, or start a new run"
                )

        self.team.decide(compare)
        if not self.checkpoint:  # else once that has been restored, so that a refusal changes nothing
            self._begin_stretch(job)

    def _fingerprints(self, job: Job) -> list[str]:
        return self.team.concatenate([problem.checksum() for problem in job.problems])

    def _begin_stretch(self, job: Job) -> None:
        with self.team.checking():
            runs.require_writable(self.folder, self.team.rank)
        self.description["settings"] = vars(job.settings)
        self.team.decide(lambda: runs.begin_stretch(self.folder, self.description))

    # Checkpoints.

    def save_checkpoint(self, solver: Solver, monitor: Monitor, running: bool) -> None:
        """Each rank writes its own users' state. The manifest moves on only once all have."""
        team, own, method = self.team, self.team.own_users, solver.method
        name, (messages, numbers) = team.announce(checkpoints.new_name(solver.k)), solver.traffic()
        monitor.checkpointed = time.perf_counter()

        def write_states() -> None:
            if own:
                checkpoints.write_users(self.folder, name, own, solver.states())
            if team.is_monitor:
                checkpoints.write_monitor(self.folder, name, monitor.history.columns(), solver.variables.T)

        def write_manifest() -> None:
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
            if running:
                runs.write_history(self.folder, monitor.history.columns(monitor.last))
            checkpoints.write_manifest(self.folder, manifest)

        if failure := self._write(write_states, write_manifest):
            self._report(f"cannot write a checkpoint in {self.folder} ({failure}); any earlier one is kept")
            # If only the last sync failed, a crash could leave either manifest, so both checkpoints stay.
            if not team.decide(lambda: checkpoints.may_be_named(self.folder, name)):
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
        self._begin_stretch(job)
        return solver

    # The result.

    def save_result(self, result: Result) -> Result:
        """The result, with a warning for whatever could not be saved."""
        folder = self.folder
        if failure := self._write(lambda: runs.write_local(folder, result), lambda: runs.write_result(folder, result)):
            self._report(f"cannot write the result in {folder} ({failure}); make room or mend the disk, then resume")
        return replace(result, warnings=[*result.warnings, *self.failures]) if self.failures else result

    # Writing together.

    def _write(self, own_part: Callable[[], None], seal: Callable[[], None]) -> str | None:
        """Each rank writes its part. Only if all could, the monitor writes what says so. Returns any failure."""
        team = self.team
        return team.first([self._attempt(own_part)]) or team.decide(lambda: self._attempt(seal))

    def _attempt(self, write: Callable[[], None]) -> str | None:
        try:
            write()
        except OSError as error:
            place = f"{self.team.describe(self.team.rank)}: " if self.team.size > 1 else ""
            return place + durable.cause(error)
        return None

    def _report(self, failure: str) -> None:
        if failure not in self.failures:
            self.failures.append(failure)
            self.observer.warn(failure)
