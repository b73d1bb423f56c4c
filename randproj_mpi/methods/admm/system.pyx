"""The quasi-definite matrix [[Q + diagonal, K^T], [K, -1 / rho]] for a user's general rows K, and its factors L D L^T.

Forming K^T rho K instead would fill in for every dense row. QDLDL finds the order and the pattern of L. Only the
diagonal changes after that, dozens of times in a run, and the numbers are then worked out here, in place.
"""

import numpy as np
import qdldl
import scipy.sparse

from randproj_mpi.kernels.vectors cimport address, clear, doubles


def _pattern_of_factor(left, right, order):
    """For a symmetric matrix with entries at those places above its diagonal: L, and the order of its rows."""
    rows, columns = (np.append(side, np.arange(order)) for side in (left, right))
    by_column = np.argsort(columns * order + rows)
    starts = np.searchsorted(columns[by_column], np.arange(order + 1)).astype(np.int32)
    identity = ((rows == columns)[by_column].astype(float), rows[by_column].astype(np.int32), starts)
    L, _, permutation = qdldl.Solver(scipy.sparse.csc_matrix(identity, (order, order)), upper=True).factors()
    return L, permutation


cdef class System:
    def __init__(self, model):
        G, Q, n = model.G, model.Q, model.size
        self.G, self.n, self.order = Matrix.unmeasured(G), n, n + np.count_nonzero(model.is_general)
        numbers = np.append(np.arange(n), np.where(model.is_general, n - 1 + np.cumsum(model.is_general), -1))
        of_Q, of_G = Q.entry_rows(), numbers[n + G.entry_rows()]
        above, general = of_Q < Q.indices, of_G >= 0
        left, right = np.append(of_Q[above], G.indices[general]), np.append(Q.indices[above], of_G[general])
        L, permutation = _pattern_of_factor(left, right, self.order)
        place, starts = np.argsort(permutation), L.indptr.astype(np.int64)
        cells = np.repeat(np.arange(self.order) * self.order, np.diff(starts)) + L.indices
        left, right = place[left], place[right]
        self.arrays = own = {
            "place": np.where(numbers >= 0, place[numbers], -1),
            "slots": np.searchsorted(cells, np.minimum(left, right) * self.order + np.maximum(left, right)),
            "entries": np.append(Q.data[above], G.data[general]),
            "starts": starts,
            "rows": L.indices.astype(np.int32),
            "values": np.zeros(len(cells)),
            "vectors": np.zeros((3, self.order)),
            "lists": np.zeros((3, self.order), np.int64),
            "curvature": model.curvature,
        }
        self.place, self.slots = <int64_t*> address(own["place"]), <int64_t*> address(own["slots"])
        self.starts, self.rows = <int64_t*> address(starts), <int32_t*> address(own["rows"])
        self.entries, self.given, self.values = doubles(own["entries"]), len(own["entries"]), doubles(own["values"])
        self.pivots, self.lists = doubles(own["vectors"]), <int64_t*> address(own["lists"])
        self.least_pivots, self.work = self.pivots + self.order, self.pivots + 2 * self.order
        self.curvature = doubles(model.curvature)

    cdef void factorise(self, const double* rho, const double* diagonal) noexcept:
        cdef double* least = self.least_pivots
        cdef const int64_t* place = self.place
        cdef Py_ssize_t j, row, entry
        for j in range(self.n):
            least[place[j]] = diagonal[j]
        for row in range(self.G.rows):
            if place[self.n + row] >= 0:
                least[place[self.n + row]] = -1 / rho[row]
            else:
                for entry in range(self.G.starts[row], self.G.starts[row + 1]):
                    least[place[self.G.indices[entry]]] += rho[row] * (self.G.values[entry] * self.G.values[entry])
        for j in range(self.order):
            self.pivots[j] = least[j]
        for j in range(self.n):
            self.pivots[place[j]] += self.curvature[j]
        clear(self.values, self.starts[self.order])
        for entry in range(self.given):
            self.values[self.slots[entry]] = self.entries[entry]
        self.eliminate()
        for j in range(self.order):
            self.pivots[j] = 1 / self.pivots[j]

    cdef void eliminate(self) noexcept:
        """Column by column, each taking in the earlier ones that have an entry in its row (George and Liu, 1981)."""
        cdef const int64_t* starts = self.starts
        cdef const int32_t* rows = self.rows
        cdef double* values = self.values
        cdef double* work = self.work
        # An earlier column waits in the list of the row of its first entry that has not been used.
        cdef int64_t* heads = self.lists
        cdef int64_t* links = heads + self.order
        cdef int64_t* unused = links + self.order
        cdef Py_ssize_t j, k, following, entry, first
        cdef double pivot, scale, least
        for j in range(self.order):
            heads[j] = -1
        for j in range(self.order):
            for entry in range(starts[j], starts[j + 1]):
                work[rows[entry]] = values[entry]
            pivot, k = self.pivots[j], heads[j]
            while k >= 0:
                following, first = links[k], unused[k]
                scale = values[first] * self.pivots[k]
                pivot -= scale * values[first]
                for entry in range(first + 1, starts[k + 1]):
                    work[rows[entry]] -= scale * values[entry]
                if first + 1 < starts[k + 1]:
                    unused[k], links[k] = first + 1, heads[rows[first + 1]]
                    heads[rows[first + 1]] = k
                k = following
            # In a quasi-definite matrix, only rounding can bring a pivot nearer to 0 than its own weight.
            least = self.least_pivots[j]
            pivot = self.pivots[j] = least if pivot / least < 1 else pivot
            for entry in range(starts[j], starts[j + 1]):
                values[entry] = work[rows[entry]] / pivot
            if starts[j] < starts[j + 1]:
                unused[j], links[j] = starts[j], heads[rows[starts[j]]]
                heads[rows[starts[j]]] = j

    cdef void solve(self, double* x) noexcept:
        """Replace x by the variables' part of the solution for the right side (x, 0)."""
        cdef const int64_t* starts = self.starts
        cdef const int32_t* rows = self.rows
        cdef const double* values = self.values
        cdef double* work = self.work
        cdef Py_ssize_t j, entry
        cdef double known
        clear(work, self.order)
        for j in range(self.n):
            work[self.place[j]] = x[j]
        for j in range(self.order):
            known = work[j]
            for entry in range(starts[j], starts[j + 1]):
                work[rows[entry]] -= known * values[entry]
        for j in range(self.order - 1, -1, -1):
            work[j] = work[j] * self.pivots[j] - sparse_dot(values, rows, starts[j], starts[j + 1], work)
        for j in range(self.n):
            x[j] = work[self.place[j]]


cdef inline double sparse_dot(const double* values, const int32_t* at, Py_ssize_t entry, Py_ssize_t end, const double* x) noexcept:
    """In two partial sums, so that a long column does not wait for each addition."""
    cdef double even = 0, odd = 0
    while entry + 1 < end:
        even += values[entry] * x[at[entry]]
        odd += values[entry + 1] * x[at[entry + 1]]
        entry += 2
    if entry < end:
        even += values[entry] * x[at[entry]]
    return even + odd
