"""The two trees of a reduction.

Messages follow a binomial tree over the ranks, so the monitor has log2(ranks) children. Arithmetic follows a binary
tree over the users, so the bits do not depend on placement. A node of that tree is a *block*: 2^l users from a multiple
of 2^l on. A message holds a row for each of the largest whole blocks among the users at or below its sender.
"""

from randproj_mpi.kernels.vectors cimport add_scaled, copy, doubles


def parent(rank):
    return rank & (rank - 1)


def subtree(rank, size):
    """The ranks at or below `rank`."""
    return range(rank, min(rank + (rank & -rank or size), size))


def children(rank, size):
    return [rank + (1 << level) for level in range((len(subtree(rank, size)) - 1).bit_length())]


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
