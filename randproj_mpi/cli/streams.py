"""Standard output and error that outlast a full disk or a closed pipe, so that the run is still finished and saved."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class Forgiving:
    """A text stream that keeps its first `error` and discards what follows."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: SIM115  (None if the shell closed it)
        self.error: OSError | None = None
        if hasattr(self._stream, "reconfigure"):  # a name that the terminal cannot show must not cost the result
            self._attempt(lambda: self._stream.reconfigure(errors="backslashreplace"))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.error = self.error or error
            # Python flushes once more at its exit, and would complain.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
