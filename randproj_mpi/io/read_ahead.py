"""Lets spare cores parse a file's next blocks, on the guess that they will be parsed as the current one is."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Self, TypeVar

Parsed = TypeVar("Parsed")

_MOST_THREADS = 4  # more would only wait for the one that takes their results
_MOST_BYTES = 1 << 22  # of text in the threads' hands


class _Block(NamedTuple):
    text: bytes
    parser: Callable[[bytes], Any] | None = None
    outcome: Future[Any] | None = None


def _cores() -> int:
    """That this process may use, which is one for a rank that its launcher has bound."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ReadAhead:
    """An iterator over blocks of about `size` bytes. It reads none early until `parse` is called."""

    def __init__(self, blocks: Iterator[bytes], size: int) -> None:
        self._blocks, self._current, self._waiting = blocks, _Block(b""), deque[_Block]()
        self._failure: Exception | None = None  # of reading the block after those that wait
        cores = _cores()
        self._depth = _MOST_BYTES // size if cores > 1 else 0
        self._pool = ThreadPoolExecutor(min(cores, _MOST_THREADS))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        if self._failure and not self._waiting:
            raise self._failure
        self._current = self._waiting.popleft() if self._waiting else _Block(next(self._blocks))
        return self._current.text

    def parse(self, parser: Callable[[bytes], Parsed], text: bytes) -> Parsed:
        """`parser(text)`. Parsers must have no side effects, and be equal only if they give the same."""
        if text is not self._current.text:
            return parser(text)
        self._read_ahead(parser)
        if self._current.outcome and self._current.parser == parser:
            return self._current.outcome.result()
        return parser(text)

    def _read_ahead(self, parser: Callable[[bytes], Any]) -> None:
        while len(self._waiting) < self._depth:
            try:
                text = next(self._blocks)
            except Exception as failure:  # the end too; it waits for its turn, so that a file's first fault is named
                self._failure, self._depth = failure, 0
                return
            try:
                self._waiting.append(_Block(text, parser, self._pool.submit(parser, text)))
            except RuntimeError:  # no thread can be started
                self._waiting.append(_Block(text))
                self._depth = 0

    def close(self) -> None:
        self._failure = None  # its traceback would keep the reader's arrays alive
        self._pool.shutdown(cancel_futures=True)
