# Counter-based random numbers (the SplitMix64 generator of Steele, Lea and Flood, 2014).
# The k-th number of a stream is a function of its key and k, so there is no state to save or to share.

from libc.stdint cimport uint64_t


cdef inline uint64_t random_bits(uint64_t key, uint64_t counter) noexcept nogil:
    cdef uint64_t z = key + (counter + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double random_unit(uint64_t key, uint64_t counter) noexcept nogil:
    return <long long> (random_bits(key, counter) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t random_below(uint64_t key, uint64_t counter, Py_ssize_t limit) noexcept nogil:
    return <Py_ssize_t> (random_unit(key, counter) * limit)


cdef inline void shuffle(Py_ssize_t* items, Py_ssize_t n, Py_ssize_t run, uint64_t key) noexcept nogil:
    """Fisher and Yates's shuffle, of whole runs of that many items."""
    cdef Py_ssize_t position, one, other, j
    for position in range(n // run - 1, 0, -1):
        one, other = run * position, run * random_below(key, position, position + 1)
        for j in range(run):
            items[one + j], items[other + j] = items[other + j], items[one + j]
