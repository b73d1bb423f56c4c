"""Hands the parsed arguments to a command, and turns bad input into one message and status 2."""

import sys
import time
from contextlib import redirect_stdout
from importlib import import_module

from randproj_mpi.cli.parser import parse
from randproj_mpi.errors import InputError
from randproj_mpi.launcher import is_first_on_host
from randproj_mpi.runtime.team import SharedInputError
from randproj_mpi.runtime.world import assembled

# Loaded on demand, since start-up time counts 48 times over on 48 ranks.
_MODULES = {"predict": "applying", "report": "applying", "reproduce": "reproducing", "doctor": "doctor"}


def dispatch(arguments: list[str]) -> int:
    speaks = is_first_on_host()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show must not cost the result
            stream.reconfigure(errors="backslashreplace")
    try:
        with assembled() as team:
            speaks = team.is_monitor
            with team.checking(), redirect_stdout(sys.stdout if speaks else None):
                given = parse(arguments)
            if not given:
                return 0
            command = given["command"] = given["command"] or "paper"
            module = import_module(f"randproj_mpi.cli.{_MODULES.get(command, 'solving')}")
            return getattr(module, command)(team, given)
    except InputError as error:
        if speaks:
            print(f"error: {error}", file=sys.stderr, flush=True)
        elif not isinstance(error, SharedInputError):
            time.sleep(2)  # without MPI to hold this rank back, its exit could get the speaker killed first
        return 2
