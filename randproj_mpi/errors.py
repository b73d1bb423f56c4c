"""The error that bad input raises, and the words for failures that need no traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The problem, its data or a setting is wrong. The message names the place, the cause and the remedy.

    parameter: the name of the operator's argument that is at fault, if one is.
    """

    def __init__(self, message: str, *, parameter: str | None = None) -> None:
        super().__init__(message)
        # Lets a caller that knows where each parameter came from name its file.
        self.parameter = parameter


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not one of `choices`, with the likeliest correction."""
    from difflib import get_close_matches

    choices = list(choices)
    close = get_close_matches(str(name), choices, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"unknown {what} {name!r}.{guess} Choose from: {listed(choices, most=30)}")


def explained(error: BaseException) -> str | None:
    """The message for a failure of the machine or the installation, about which a traceback would say nothing."""
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return (
            f"out of memory{detail}; raise the limit (`ulimit -v`, or the job's), "
            "use fewer variables or rows, or spread the users over more hosts"
        )
    is_of_a_file = isinstance(error, ImportError) and (error.path or "").endswith(".so")
    is_ours = isinstance(error, ImportError) and (error.name or "").startswith("randproj_mpi")
    return broken_installation(error) if is_of_a_file or is_ours else None


def broken_installation(error: BaseException) -> str:
    # NumPy wraps the loader's one line in a page of advice.
    while isinstance(error.__cause__, ImportError):
        error = error.__cause__
    cause = " ".join(str(error).split())
    return (
        f"cannot load a module ({cause}); unless memory is short (`ulimit -v`), the installation is broken: "
        "run `pip install --force-reinstall .` in the checkout of randproj-mpi"
    )


def listed(items: Iterable[object], most: int = 8) -> str:
    """A comma-separated list, cut short when it is long."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
