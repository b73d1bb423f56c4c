"""The two trees of a reduction.

Messages follow a k-nomial tree over the ranks: a rank's parent has its number, with the last non-zero digit cleared.
Arithmetic follows a binary tree over the users, so the bits do not depend on placement. A node of that tree is a
*block*: 2^l users from a multiple of 2^l on. A message holds a row for each of the largest whole blocks among the users
at or below its sender.
"""

from randproj_mpi.kernels.vectors cimport add_scaled, copy, doubles


# On slow links only the tree's depth counts, and on fast ones a message takes microseconds. So it is wide.
RADIX = 16


def _span(rank, size):
    """The largest power of the radix that divides the rank; for the monitor, one that covers all ranks."""
    span = 1
    while span < size and rank % (span * RADIX) == 0:
        span *= RADIX
    return span


def parent(rank, size):
    return rank - rank % (_span(rank, size) * RADIX)


def subtree(rank, size):
    """The ranks at or below `rank`."""
    return range(rank, min(rank + _span(rank, size), size))


def children(rank, size):
    found, child = [], rank + 1
    while child in subtree(rank, size):
        found.append(child)
        child = subtree(child, size).stop
    return found


def blocks(users):
    """The sizes of the largest blocks that make up a range of users, in order."""
    cdef Py_ssize_t first = users.start, end = users.stop, size
    sizes = []
    while first < end:
        size = 1
        while first % (2 * size) == 0 and first + 2 * size <= end:
            size *= 2
        sizes.append(size)
        first += size
    return sizes


cdef void combine(double* left, const double* right, Py_ssize_t sums, Py_ssize_t width) noexcept:
    cdef Py_ssize_t j
    add_scaled(left, 1, right, sums)
    for j in range(sums, width):
        if right[j] > left[j] or right[j] != right[j]:
            left[j] = right[j]


def merge(table, list sizes, Py_ssize_t first_user, Py_ssize_t sums):
    """Join the rows of sibling blocks, in place. The first `sums` columns add up, and the others take the maximum."""
    cdef double* rows = doubles(table)
    cdef Py_ssize_t width = table.shape[1], end = first_user, kept = 0, row, size
    cdef Py_ssize_t stack[128]
    for row in range(len(sizes)):
        size = sizes[row]
        end += size
        source = rows + row * width
        while kept and stack[kept - 1] == size and end % (2 * size) == 0:
            kept, size = kept - 1, 2 * size
            combine(rows + kept * width, source, sums, width)
            source = rows + kept * width
        if source != rows + kept * width:
            copy(rows + kept * width, source, width)
        stack[kept] = size
        kept += 1
    return table[:kept]


def root(table, Py_ssize_t sums):
    """The row for all users, from the rows of their largest blocks."""
    cdef double* rows = doubles(table)
    cdef Py_ssize_t width = table.shape[1], row
    for row in range(len(table) - 1, 0, -1):
        combine(rows + (row - 1) * width, rows + row * width, sums, width)
    return table[0]
