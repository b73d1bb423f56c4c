"""LIBSVM files: on each line a label, then index:value pairs."""

import re
from typing import NamedTuple

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memchr, strncmp

from randproj_mpi.kernels.vectors cimport address, doubles

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import is_number, quoted
from randproj_mpi.kernels.arrays import MAX_DIMENSION

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow) except? -1

FIRST_PAIR = re.compile(rb'(?:[^\s;:"]+[ \t]+)?(?:qid:\S+[ \t]+)?-?\d+:[^\s:,;"]+(?:[ \t]+\d+:|$)')
LONE_LABEL = re.compile(rb'[^\s,;|"]+(?:[ \t]+qid:\S+)?')
Rows = NamedTuple("Rows", [(name, object) for name in ("labels", "lines", "indptr", "indices", "values")])


def is_libsvm(bytes head):
    """Whether the first row has index:value pairs, or most have those or a lone label, or all are lone numbers."""
    rows = [row for line in head.split(b"\n", 1000)[:1000] if (row := line[:4096].partition(b"#")[0].strip())][:50]
    with_pairs = sum(FIRST_PAIR.match(row) is not None for row in rows)
    if with_pairs and FIRST_PAIR.match(rows[0]):
        return True
    if with_pairs:
        return 2 * (with_pairs + sum(LONE_LABEL.fullmatch(row) is not None for row in rows)) > len(rows)
    return all(b"," not in row and is_number(row.decode(errors="replace")) for row in rows)


cdef inline bint is_space(char c) noexcept:
    return c == c" " or c == c"\t"


cdef inline const char* word_end(const char* at, const char* end) noexcept:
    while at < end and not is_space(at[0]):
        at += 1
    return at


def parse(path, bytes text, Py_ssize_t users=1, Py_ssize_t first_user=0, Py_ssize_t end_user=1):
    """The rows that fall to the users in a range, when row r is dealt to user r mod `users`.

    Indices are as in the file. A label is None on a line that starts with a pair.
    """
    indices_array, values_array = np.empty(text.count(b":"), np.int32), np.empty(text.count(b":"))
    cdef int32_t* indices = <int32_t*> address(indices_array)
    cdef double* values = doubles(values_array)
    cdef const char* line = text
    cdef const char* last = line + len(text)
    cdef const char* start
    cdef const char* at
    cdef const char* stop
    cdef const char* end
    cdef const char* following
    cdef Py_ssize_t number = 0, row = -1, count = 0, first
    cdef bint ascending
    labels, lines, indptr, spellings = [], [], [0], {}
    while line < last:
        number += 1
        following = <const char*> memchr(line, c"\n", last - line)
        following = last if following == NULL else following
        end = <const char*> memchr(line, c"#", following - line)
        end = following if end == NULL else end
        at, start, line = line, line, following + 1
        while at < end and is_space(at[0]):
            at += 1
        if at == end:
            continue
        row += 1
        if not first_user <= row % users < end_user:
            continue
        stop, label, first, ascending = word_end(at, end), None, count, True
        if memchr(at, c":", stop - at) == NULL:
            label, at = at[: stop - at].decode(), stop
        while at < end:
            stop = word_end(at, end)
            if stop > at and strncmp(at, b"qid:", 4) != 0:
                if complaint := read_pair(at, stop, indices + count, values + count):
                    word = quoted(at[: stop - at].decode())
                    raise InputError(f"{path}, line {number}, column {at - start + 1}: {word} {complaint}")
                ascending &= count == first or indices[count] > indices[count - 1]
                count += 1
            at = stop + 1
        if not ascending:
            sort_row(indices_array[first:count], values_array[first:count], f"{path}, line {number}")
        labels.append(spellings.setdefault(label, label))
        lines.append(number)
        indptr.append(count)
    return Rows(labels, lines, np.array(indptr, np.int64), indices_array[:count].copy(), values_array[:count].copy())


cdef str read_pair(const char* at, const char* stop, int32_t* index, double* value):
    """Store the pair, or say what is wrong with it."""
    cdef const char* digits = at
    cdef char* parsed = NULL
    cdef int64_t whole = 0
    while c"0" <= at[0] <= c"9" and whole < 1 << 40:
        whole, at = 10 * whole + (at[0] - c"0"), at + 1
    if whole > 1_000_000 and whole > MAX_DIMENSION:
        return f"has an index above the limit of {MAX_DIMENSION:,}; number the features consecutively"
    if at == digits or at[0] != c":":
        return "is not an index:value pair with an index from 0 up; correct it"
    index[0], at = whole, at + 1
    if at + 1 == stop and c"0" <= at[0] <= c"9":
        value[0] = at[0] - c"0"
        return None
    try:
        value[0] = PyOS_string_to_double(at, &parsed, NULL)
    except ValueError:
        parsed = NULL
    if parsed != stop or not isfinite(value[0]):
        return "does not have a finite number, with a decimal point, as its value; correct it, or remove the row"
    return None


cdef sort_row(indices, values, place):
    order = np.argsort(indices)
    indices[:], values[:] = indices[order], values[order]
    repeated = indices[1:][indices[1:] == indices[:-1]]
    if len(repeated):
        raise InputError(f"{place}: index {repeated[0]} appears twice; keep one of them")
