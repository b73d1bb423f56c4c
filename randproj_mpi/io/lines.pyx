"""Where a block's lines are, without a copy of each."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memchr

cdef int LINE_FEED = ord("\n")


cdef Py_ssize_t _find_starts(bytes text, int64_t* starts) noexcept:
    """Counts the line feeds and, unless `starts` is null, stores the position after each."""
    cdef const char* first = text
    cdef const char* found
    cdef Py_ssize_t start = 0, count = 0
    while True:
        found = <const char*> memchr(first + start, LINE_FEED, len(text) - start)
        if not found:
            return count
        start = found + 1 - first
        if starts:
            starts[count] = start
        count += 1


class Lines:
    """Those that end in a line feed. `filled` has the positions of those that hold more."""

    def __init__(self, bytes text):
        self._text, self.count = text, _find_starts(text, NULL)
        self._starts = np.zeros(self.count + 1, np.int64)
        cdef int64_t[::1] starts = self._starts
        _find_starts(text, &starts[0] + 1)
        self.filled = np.flatnonzero(np.diff(self._starts) > 1)
        self._firsts = np.frombuffer(text, np.uint8)[self._starts[self.filled]]

    def at(self, position):
        return self._text[self._starts[position] : self._starts[position + 1]]

    def beginning_with(self, bytes characters):
        is_sought = np.zeros(256, bool)
        is_sought[list(characters)] = True
        return map(self.at, self.filled[is_sought[self._firsts]])
