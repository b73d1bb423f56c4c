"""Hands the parsed arguments to a command, and turns bad input into one message and status 2."""

import os
import stat
import sys
import time
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from typing import Any

from randproj_mpi import launcher
from randproj_mpi.cli.parser import parse
from randproj_mpi.errors import InputError
from randproj_mpi.runtime import relatives
from randproj_mpi.runtime.team import SharedInputError, Team
from randproj_mpi.runtime.world import assembled

# Loaded on demand, since start-up time counts 48 times over on 48 ranks.
_MODULES = {"predict": "applying", "report": "applying", "reproduce": "reproducing", "doctor": "doctor"}
_WITHOUT_MPI = {"predict", "report"}


def dispatch(arguments: list[str]) -> int:
    try:
        with redirect_stdout(StringIO()) as shown:
            given = parse(arguments)
    except InputError as error:
        # The other ranks may have been given better arguments, and be waiting.
        if _WITHOUT_MPI.isdisjoint(arguments[:1]) and relatives.is_awaited():
            return _on_all_ranks(error)
        return 0 if _leaves_it_to_rank_0() else _refuse(error)
    if given and given["command"] not in _WITHOUT_MPI:
        return _on_all_ranks(given)
    if not _leaves_it_to_rank_0():
        print(shown.getvalue(), end="")
        return _alone(given) if given else 0
    # Each rank may have been given a file of its own, and without MPI none can ask.
    if given and (given["command"] == "report" or "out" in given):
        with redirect_stdout(StringIO()):
            return _alone(given | {"quiet": True})
    return 0


def _alone(given: dict[str, Any]) -> int:
    try:
        return _carry_out(Team(), given)
    except InputError as error:
        return _refuse(error)


def _leaves_it_to_rank_0() -> bool:
    """Whether what this process prints would only repeat rank 0's output."""
    return launcher.launched_rank() > 0 and relatives.is_rank() and not _prints_to_a_file()


def _prints_to_a_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


def _on_all_ranks(given: dict[str, Any] | InputError) -> int:
    team = None
    try:
        with assembled(is_guest=False) as team:
            with team.checking():
                if isinstance(given, InputError):
                    raise given
            return _carry_out(team, given)
    except InputError as error:
        if team.is_monitor if team else launcher.is_first_on_host() or not relatives.is_rank():
            return _refuse(error)
        if not isinstance(error, SharedInputError):
            time.sleep(2)  # without MPI to hold this rank back, its exit could get the speaker killed first
        return 2


def _carry_out(team: Team, given: dict[str, Any]) -> int:
    command = given["command"] = given["command"] or "paper"
    module = import_module(f"randproj_mpi.cli.{_MODULES.get(command, 'solving')}")
    return getattr(module, command)(team, given)


def _refuse(error: InputError) -> int:
    print(f"error: {error}", file=sys.stderr, flush=True)
    return 2
