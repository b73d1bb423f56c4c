"""The primal-dual method: P-EXTRA (Shi, Ling, Wu and Yin, 2015) with its prox left to Dykstra's method.

With L = (I - W) / spread, which has eigenvalues in [0, 1], and a step s, each round is

    a_i = x_i - (L x)_i                  the anchor
    u_i = u_i + (L x)_i / s              the price of disagreement; the u_i sum to zero
    x_i = prox of s (f_i + the indicators of user i's sets) at a_i - s u_i

Both a_i and u_i are over-relaxed. The prox gets a few warm-started sweeps over the working set, and one over
a batch of the other pieces. At each review the monitor may change s, and may have the users restart from
their mean state since the last review (see tuning.py).
"""

import numpy as np

from libc.stdint cimport uint64_t

from randproj_mpi.kernels.dykstra cimport Multipliers, Sweep, multipliers_for
from randproj_mpi.kernels.randomness cimport random_bits
from randproj_mpi.kernels.vectors cimport (
    add_scaled, address, clear, copy, dot, doubles, squared_distance, wide_loop,
)
from randproj_mpi.methods.method cimport Method

from randproj_mpi.kernels.arrays import aligned_zeros
from randproj_mpi.kernels.randomness import stream_key
from randproj_mpi.methods.method import EVIDENCE

# The vectors that a user keeps. TOTAL is the sum of its pieces' multipliers.
cdef enum:
    ANCHOR, PRICE, TOTAL, ANCHOR_SUM, PRICE_SUM, FIRST_ANCHOR, FIRST_PRICE, VECTORS

cdef double RELAXATION = 1.7
# Sweeps end early once one moves x by less than this share of its squared distance from the anchor.
cdef double SETTLED = 0.5
cdef int MOST_SWEEPS = 4, MOST_CAUTIOUS_SWEEPS = 16


cdef class PrimalDual(Method):
    cdef list multipliers  # for each user, those of its terms and then of its families
    cdef object keys_array, vectors_array, last_moves_array, earlier_array
    cdef uint64_t* keys
    cdef double* vectors
    cdef double* last_moves
    cdef double* earlier  # a_i - x_i before the last measured round
    cdef double spread
    cdef long long k, age
    cdef Py_ssize_t batch
    cdef bint measured, cautious

    def __init__(self, members, dimension, settings, spread):
        Method.__init__(self, members, dimension)
        self.step, self.batch, self.spread = settings.step or 1, settings.batch or 0, spread
        self.keys_array = np.array([stream_key(settings.seed, "sets", member.index) for member in members], np.uint64)
        self.multipliers = [
            [multipliers_for(part, key) for part in member.terms + member.families]
            for member, key in zip(members, self.keys_array.tolist())
        ]
        self.vectors_array = aligned_zeros(len(members), VECTORS, dimension)
        self.vectors_array[:, ANCHOR] = self.vectors_array[:, FIRST_ANCHOR] = self.estimates
        self.last_moves_array = np.zeros((len(members), 2))
        self.earlier_array = np.zeros_like(self.estimates)
        self.earlier = doubles(self.earlier_array)
        self.keys = <uint64_t*> address(self.keys_array)
        self.vectors, self.last_moves = doubles(self.vectors_array), doubles(self.last_moves_array)

    cdef inline double* vector(self, Py_ssize_t i, Py_ssize_t which) noexcept:
        return self.vectors + (i * VECTORS + which) * self.d

    cdef inline double relaxation(self) noexcept:
        return 1 if self.cautious else RELAXATION

    cdef int begin_round(self, long long k, bint measured) except -1:
        self.k, self.measured = k, measured
        self.age += 1
        return 0

    cdef int update(self, Py_ssize_t i) except -1:
        cdef double* x = self.x + i * self.d
        # Straight after a restart, x is not yet the prox at the anchor, so anchor and price wait a round.
        cdef double relaxation = self.relaxation() if self.age > 1 else 0
        if self.measured:
            self.last_moves[2 * i] = relaxation * relaxation * squared_distance(x, self.vector(i, ANCHOR), self.d)
            copy(self.earlier + i * self.d, self.vector(i, ANCHOR), self.d)
            add_scaled(self.earlier + i * self.d, -1, x, self.d)
        move_anchor(self.vector(i, 0), x, self.v + i * self.d, relaxation, self.spread, self.step, self.d)
        self.last_moves[2 * i + 1] = self.approach_prox(i, x)
        update_total(self.vector(i, 0), x, 1 / self.step, self.d)
        return 0

    cdef double approach_prox(self, Py_ssize_t i, double* x) except -1:
        """Sweep user i's pieces, and return the squared distance by which the first sweep moved x."""
        cdef list parts = <list> self.multipliers[i]
        cdef Sweep sweep = Sweep(x, self.step, self.age - 1, random_bits(self.keys[i], self.k), self.measured, 0)
        cdef double first
        for part in parts:
            (<Multipliers> part).sweep_working_set(&sweep)
            (<Multipliers> part).sweep_batch(&sweep, self.batch)
        first = sweep.moved
        for _ in range(1, MOST_CAUTIOUS_SWEEPS if self.cautious else MOST_SWEEPS):
            if sweep.moved <= (0 if self.cautious else SETTLED * squared_distance(x, self.vector(i, ANCHOR), self.d)):
                break
            sweep.key, sweep.moved = sweep.key + 1, 0
            for part in parts:
                (<Multipliers> part).sweep_working_set(&sweep)
        return first

    def evidence(self, mean):
        table, scratch = np.zeros((len(self.members), len(EVIDENCE))), np.empty(self.d)
        cdef double* out = doubles(table)
        cdef double* slope = doubles(scratch)
        cdef const double* center = doubles(mean)
        cdef double tangent, rate = self.relaxation() / self.step
        cdef const double* own
        cdef Multipliers part
        cdef Py_ssize_t i, j, d = self.d
        for i in range(len(self.members)):
            for part in self.multipliers[i]:
                clear(slope, self.d)
                part.add_to(slope)
                tangent = part.offset() + dot(slope, center, self.d)
                out[0] += tangent
                out[1] += tangent if part.of_sets else 0
                out[2 + part.of_sets] += part.force()
                out[5] += part.drift()
            out[4] = squared_distance(self.vector(i, ANCHOR), self.vector(i, FIRST_ANCHOR), self.d)
            out[6], out[7] = self.last_moves[2 * i], self.last_moves[2 * i + 1] / self.step / self.step
            # Prices are measured in the norm of L's pseudo-inverse. A change in them is L times a sum of
            # estimates, so that norm is an inner product of two vectors that each user has.
            own = self.vector(i, 0)
            for j in range(d):
                out[5] += rate * (own[ANCHOR_SUM * d + j] - self.age * center[j]) * (
                    own[PRICE * d + j] - own[FIRST_PRICE * d + j]
                )
                out[7] += rate * rate * (own[ANCHOR * d + j] - center[j]) * self.v[i * d + j]
            out += len(EVIDENCE)
        return table

    def moves(self):
        return np.stack([self.vectors_array[:, ANCHOR] - self.estimates, self.earlier_array], axis=1), self.step

    def restart(self, advice):
        cdef Multipliers part
        cdef Py_ssize_t i
        vectors = self.vectors_array
        if advice.average:
            vectors[:, ANCHOR : PRICE + 1] = vectors[:, ANCHOR_SUM : PRICE_SUM + 1] / self.age
        vectors[:, FIRST_ANCHOR : FIRST_PRICE + 1] = vectors[:, ANCHOR : PRICE + 1]
        vectors[:, TOTAL : PRICE_SUM + 1] = 0
        for i in range(len(self.members)):
            for part in self.multipliers[i]:
                part.restart(self.age if advice.average else 0)
                part.add_to(self.vector(i, TOTAL))
        self.step, self.cautious, self.age = advice.step, advice.cautious, 0

    def strain(self, Py_ssize_t i, Py_ssize_t family, mean):
        return self.multipliers[i][len(self.members[i].terms) + family].lengths()

    def state(self, Py_ssize_t i):
        own = [self.estimates[i], np.array([self.step, self.cautious, self.age]), self.vectors_array[i].ravel()]
        return own + [vector for part in self.multipliers[i] for vector in part.state()]

    def restore(self, Py_ssize_t i, saved, long long k):
        self.estimates[i] = next(saved)
        self.step, self.cautious, age = next(saved).tolist()
        self.age = int(age)
        self.vectors_array[i] = next(saved).reshape(VECTORS, self.d)
        for part in self.multipliers[i]:
            part.restore(saved)


cdef wide_loop move_anchor(
    double* own, double* x, double* v, double relaxation, double spread, double step, Py_ssize_t d
) noexcept:
    """The first two lines of the round. Leaves (L x)_i in v, and the start of the sweeps in x."""
    cdef double per_spread = 1 / spread, price_rate = relaxation / step
    cdef Py_ssize_t j
    for j in range(d):
        v[j] = (x[j] - v[j]) * per_spread
        own[ANCHOR * d + j] += relaxation * (x[j] - v[j] - own[ANCHOR * d + j])
    for j in range(d):
        own[PRICE * d + j] += price_rate * v[j]
    for j in range(2 * d):
        own[ANCHOR_SUM * d + j] += own[ANCHOR * d + j]
    for j in range(d):
        x[j] = own[ANCHOR * d + j] - step * (own[PRICE * d + j] + own[TOTAL * d + j])


cdef wide_loop update_total(double* own, const double* x, double per_step, Py_ssize_t d) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        own[TOTAL * d + j] = (own[ANCHOR * d + j] - x[j]) * per_step - own[PRICE * d + j]
