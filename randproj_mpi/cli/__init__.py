"""The command line: parse, call the library, print."""

import gc
import sys
from contextlib import redirect_stderr, redirect_stdout

from randproj_mpi import _COMPILED, _NOT_BUILT
from randproj_mpi.cli.streams import Forgiving
from randproj_mpi.errors import broken_installation, explained
from randproj_mpi.launcher import default_to_one_thread, is_first_on_host
from randproj_mpi.runtime import ending, relatives


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    default_to_one_thread()
    with redirect_stdout(Forgiving(sys.stdout)) as out, redirect_stderr(Forgiving(sys.stderr)):
        try:
            status = _run(sys.argv[1:] if arguments is None else arguments)
        except KeyboardInterrupt:
            status = 3
        except Exception as error:
            if not (message := explained(error)):
                raise
            status = _fail(message)
        out.flush()
        # After a broken pipe the reader, such as `head`, has seen enough.
        if out.error and not isinstance(out.error, BrokenPipeError):
            print(f"error: cannot write to standard output: {out.error.strerror}; send it elsewhere", file=sys.stderr)
    return 1 if out.error else status


def _run(arguments: list[str]) -> int:
    # Loading modules makes no garbage, and looking for some is a tenth of the start-up time.
    gc.disable()
    try:
        from randproj_mpi.cli.dispatch import dispatch
    except Exception as error:  # a stale extension raises all kinds
        message = explained(error) or broken_installation(error)
        return _fail(message if _COMPILED else _NOT_BUILT)
    finally:
        gc.freeze()
        gc.enable()
    return dispatch(arguments)


def _fail(message: str) -> int:
    """For a fault of this host, which its other ranks share."""
    if is_first_on_host():
        print(f"error: {message}", file=sys.stderr, flush=True)
    if relatives.is_awaited():
        ending.end_job(1)
    return 1
