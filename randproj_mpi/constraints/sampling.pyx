"""Which of its sets a user projects onto in round k: the paper's Omega_i(k).

Every draw is a function of the key and k, so a resumed run needs no saved sampler.
"""

import numpy as np

from randproj_mpi.kernels.randomness cimport random_below, random_bits, random_unit, shuffle
from randproj_mpi.kernels.vectors cimport address, doubles

from randproj_mpi.errors import unknown
from randproj_mpi.kernels import arrays


cdef class Sampler:
    """Independent and uniform."""

    def __init__(self, key, count):
        self.key, self.count = key, count

    cdef Py_ssize_t draw(self, long long k) noexcept:
        return random_below(self.key, k, self.count)

    def draws(self, rounds):
        return np.array([self.draw(k) for k in range(rounds)], np.int64)


cdef class Cyclic(Sampler):
    cdef Py_ssize_t draw(self, long long k) noexcept:
        return k % self.count


cdef class Shuffled(Sampler):
    cdef object order_array
    cdef Py_ssize_t* order
    cdef long long cycle

    def __init__(self, key, count):
        Sampler.__init__(self, key, count)
        self.order_array, self.cycle = np.empty(count, np.intp), -1
        self.order = <Py_ssize_t*> address(self.order_array)

    cdef Py_ssize_t draw(self, long long k) noexcept:
        cdef Py_ssize_t index
        if k // self.count != self.cycle:
            self.cycle = k // self.count
            for index in range(self.count):
                self.order[index] = index
            shuffle(self.order, self.count, 1, random_bits(self.key, self.cycle))
        return self.order[k % self.count]


cdef class Independent(Sampler):
    cdef object totals_array
    cdef const double* totals

    def __init__(self, key, weights):
        Sampler.__init__(self, key, weights.shape[-1])
        self.totals_array = np.ascontiguousarray(np.cumsum(weights, axis=-1))
        self.totals = doubles(self.totals_array)

    cdef Py_ssize_t choose(self, const double* totals, long long k) noexcept:
        cdef double target = random_unit(self.key, k) * totals[self.count - 1]
        cdef Py_ssize_t low = 0, high = self.count - 1, middle
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if totals[middle] <= target else (low, middle)
        return low

    cdef Py_ssize_t draw(self, long long k) noexcept:
        return self.choose(self.totals, k)


cdef class Chain(Independent):
    cdef long long rounds_walked
    cdef Py_ssize_t current

    cdef Py_ssize_t draw(self, long long k) noexcept:
        if self.rounds_walked == 0 or k + 1 < self.rounds_walked:
            self.current, self.rounds_walked = random_below(self.key, 0, self.count), 1
        while self.rounds_walked <= k:
            self.current = self.choose(self.totals + self.current * self.count, self.rounds_walked)
            self.rounds_walked += 1
        return self.current


class WeightedSampling:
    """Draw set j independently each round, with a probability in proportion to weights[j].

    weights: shape (n,), all positive, for the n sets of all of the user's families in turn.
    """

    _kind = "weighted"
    _axes = {}

    def __init__(self, weights):
        self.weights = arrays.numbers("weights", weights, 1)
        arrays.require("weights", self.weights, self.weights > 0, "every set needs a chance, so make it positive")


class MarkovSampling:
    """After set j, draw set l with probability transitions[j, l]. The first set is drawn uniformly.

    transitions: shape (n, n), with rows that sum to 1, for the n sets of all of the user's families in turn.
    """

    _kind = "markov"
    _axes = {"transitions": 2}

    def __init__(self, transitions):
        self.transitions = chain = arrays.nonnegative("transitions", transitions, 2)
        if chain.shape[0] != chain.shape[1] or not chain.size:
            raise arrays.refuse("transitions", f"has shape {chain.shape}; it needs a row and a column for each set")
        wrong = abs(chain.sum(axis=1) - 1) > 1e-6
        if wrong.any():
            row = wrong.argmax()
            raise arrays.refuse("transitions", f"sums to {chain[row].sum():g} in row {row}; each row must sum to 1")
        if not (reaches_all(chain > 0) and reaches_all(chain.T > 0)):
            raise arrays.refuse("transitions", "leaves some sets behind for good; every set must lead to every other")


def reaches_all(links):
    seen = frontier = np.arange(len(links)) == 0
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return seen.all()


NAMED = {"uniform": Sampler, "shuffled": Shuffled, "cyclic": Cyclic}


def sampler_for(sampling, key, count):
    """The sampler that follows a user's `sampling` over its `count` sets."""
    if isinstance(sampling, WeightedSampling):
        return Independent(key, arrays.expanded("weights", sampling.weights, count, "set"))
    if isinstance(sampling, MarkovSampling):
        if len(sampling.transitions) != count:
            raise arrays.refuse("transitions", f"has {len(sampling.transitions)} rows; give {count}, one for each set")
        return Chain(key, sampling.transitions)
    if not isinstance(sampling, str) or sampling not in NAMED:
        raise unknown("sampling", sampling, NAMED)
    return NAMED[sampling](key, count)
