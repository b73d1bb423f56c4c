"""The command line: parse, call the library, print."""

import gc
import os
import sys

from randproj_mpi import _COMPILED, _NOT_BUILT
from randproj_mpi.launcher import default_to_one_thread, is_first_on_host


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    default_to_one_thread()
    # Loading modules makes no garbage, and looking for some is a tenth of the start-up time.
    gc.disable()
    try:
        from randproj_mpi.cli.dispatch import dispatch
    except ModuleNotFoundError as error:
        remedy = f"{error}; install the package with `pip install .` in its checkout" if _COMPILED else _NOT_BUILT
        if is_first_on_host():
            print(f"error: {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 3
    finally:
        gc.freeze()
        gc.enable()
    try:
        status = dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 3
    return status
