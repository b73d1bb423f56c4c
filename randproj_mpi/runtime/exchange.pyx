"""The rounds: send x_i to the neighbours, form the weighted average v_i, and let the method update."""

import ctypes
import sys

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uintptr_t

from randproj_mpi.kernels.vectors cimport address, copy, doubles, wide_loop
from randproj_mpi.methods.method cimport Method

from randproj_mpi.network.graph import is_fixed, weights_in_rounds
from randproj_mpi.runtime.watchdog import Tag

# A changing network's weights are drawn for many rounds at once, up to this many numbers.
cdef Py_ssize_t WEIGHTS_AT_ONCE = 1 << 18
# Every MPI has at least this many tags.
cdef Py_ssize_t TAGS = 32_000

ctypedef int (*StartAll)(int count, void* requests) noexcept nogil
ctypedef int (*WaitAll)(int count, void* requests, void* statuses) noexcept nogil


cdef class DirectCalls:
    """MPI_Startall and MPI_Waitall on a fixed list of persistent requests, without mpi4py's work for each call.

    They come from the library that mpi4py has loaded, so the package is still linked to no MPI.
    """

    cdef StartAll start_all
    cdef WaitAll wait_all
    cdef object mpi, requests, handles_array, statuses_array
    cdef void* handles
    cdef void* statuses
    cdef int count

    def __init__(self, mpi, list requests):
        library, size = ctypes.CDLL(mpi.__file__), mpi._sizeof(mpi.Request)
        self.mpi, self.requests, self.count = mpi, list(requests), len(requests)
        self.start_all = <StartAll> <uintptr_t> ctypes.cast(library.MPI_Startall, ctypes.c_void_p).value
        self.wait_all = <WaitAll> <uintptr_t> ctypes.cast(library.MPI_Waitall, ctypes.c_void_p).value
        handles = b"".join([ctypes.string_at(mpi._addressof(request), size) for request in requests])
        self.handles_array = np.frombuffer(handles, np.uint8).copy()
        self.statuses_array = np.zeros(self.count * mpi._sizeof(mpi.Status), np.uint8)
        self.handles, self.statuses = address(self.handles_array), address(self.statuses_array)

    cdef int start(self) except -1:
        return self.check(self.start_all(self.count, self.handles))

    cdef int wait(self) except -1:
        cdef int code
        with nogil:  # for the watchdog
            code = self.wait_all(self.count, self.handles, self.statuses)
        return self.check(code)

    def hand_back(self):
        """Open MPI may give a request a new handle when it is started."""
        for request, handle in zip(self.requests, self.handles_array.reshape(self.count, -1)):
            ctypes.memmove(self.mpi._addressof(request), handle.tobytes(), len(handle))

    cdef int check(self, int code) except -1:
        if code:
            raise self.mpi.Exception(code)
        return 0


cdef DirectCalls direct_calls(team, list requests):
    """None unless mpi4py itself would do nothing more, and its library can be reached."""
    mpi = sys.modules["mpi4py.MPI"]
    if team.alarm or any([type(request) is not mpi.Prequest for request in requests]):
        return None
    try:
        return DirectCalls(mpi, requests)
    except (AttributeError, OSError):
        return None


cdef class Exchange:
    """Carries estimates between this rank's users and their neighbours.

    On a fixed network a channel holds all that one rank sends to another. On a changing one each sender has
    its own channel to each rank, which stays silent in the rounds when it has no link there.
    """

    cdef object watchdog, network, seed, links, channel_links, channel_starts
    cdef list requests, peers, buffers
    cdef Method method
    cdef readonly DirectCalls direct
    cdef Py_ssize_t d, users, outgoing
    cdef double* outbox
    cdef const double* zeros  # NULL unless the method takes v_i - x_i
    cdef const int64_t* outbox_rows
    # The links into user i are those from link_starts[i] up to link_starts[i + 1], in the order of their senders.
    cdef const int64_t* link_starts
    cdef const double** sources
    cdef readonly long long delivered  # estimates that this rank's users have taken from others

    def __init__(self, team, network, seed, Method method):
        self.watchdog, self.network, self.seed, self.method = team.watchdog, network, seed, method
        self.requests, self.peers, self.buffers = [], [], []
        own = team.own_users
        self.users, self.d = len(own), method.d
        self.zeros = <double*> self.keep(np.zeros(self.d)) if method.mixes_differences else NULL
        ranks = np.searchsorted(team.bounds, np.arange(network.users), side="right") - 1
        receiving, sending = ranks[network.receivers], ranks[network.senders]
        self.links = np.flatnonzero(receiving == team.rank)
        senders = network.senders[self.links]
        self.link_starts = <int64_t*> self.keep(np.searchsorted(network.receivers[self.links], [*own, own.stop]))

        # Sorting by (distance round the ring of ranks, sender) gives the paper's cyclic order.
        def crossing(links, peers):
            keys = (peers[links] - team.rank) % team.size * network.users + network.senders[links]
            rows, row_of_link = np.unique(keys, return_inverse=True)
            return (rows // network.users + team.rank) % team.size, rows % network.users, links, row_of_link

        inward = crossing(np.flatnonzero((receiving == team.rank) & (sending != team.rank)), sending)
        outward = crossing(np.flatnonzero((sending == team.rank) & (receiving != team.rank)), receiving)
        inbox, outbox = np.zeros((len(inward[1]), self.d)), np.zeros((len(outward[1]), self.d))
        self.outgoing, self.outbox = len(outbox), <double*> self.keep(outbox)
        self.outbox_rows = <int64_t*> self.keep(outward[1] - own.start)

        addresses = np.zeros(network.users, np.uintp)
        addresses[own.start : own.stop] = <uintptr_t> method.x + 8 * self.d * np.arange(self.users)
        addresses[inward[1]] = <uintptr_t> self.keep(inbox) + 8 * self.d * np.arange(len(inbox))
        self.sources = <const double**> self.keep(addresses[senders])

        if team.comm is not None:
            # The sends come first, so that the receives are started while the messages travel.
            carried = self.open_channels(team.comm.Send_init, outbox, *outward)
            carried += self.open_channels(team.comm.Recv_init, inbox, *inward)
            self.channel_links = np.concatenate([np.zeros(0, np.int64), *carried])
            self.channel_starts = np.cumsum([0, *map(len, carried)])[:-1]
            self.direct = direct_calls(team, self.requests) if is_fixed(network) and self.requests else None

    cdef void* keep(self, array) except? NULL:
        self.buffers.append(array)
        return address(array)

    def open_channels(self, persistent, box, peers, senders, links, row_of_link):
        """Make the requests for one direction, and return the links that each of them serves."""
        firsts = np.flatnonzero(np.diff(peers, prepend=-1)) if is_fixed(self.network) else np.arange(len(box))
        carried = []
        for first, end in zip(firsts, [*firsts[1:], len(box)]):
            tag = Tag.ESTIMATES + (0 if is_fixed(self.network) else int(senders[first]) % TAGS)
            self.peers.append(int(peers[first]))
            self.requests.append(persistent(box[first:end], self.peers[-1], tag))
            carried.append(links[(first <= row_of_link) & (row_of_link < end)])
        return carried

    @property
    def delivered_numbers(self):
        return self.delivered * self.d

    def close(self):
        if self.direct is not None:
            self.direct.hand_back()
        self.direct = None
        while self.requests:
            self.requests.pop().Free()

    def advance(self, long long k, long long end):
        """Run the rounds from k up to `end`."""
        cdef bint fixed = is_fixed(self.network)
        cdef list requests = self.requests, peers = self.peers
        cdef Py_ssize_t count, offset
        cdef const double* weights
        while k < end:
            count = end - k if fixed else min(end - k, 1 + WEIGHTS_AT_ONCE // (1 + len(self.network.senders)))
            table = weights_in_rounds(self.network, k, 1 if fixed else count, self.seed)
            own = np.ascontiguousarray(table[:, self.links])
            self.delivered += int(np.count_nonzero(own)) * (count if fixed else 1)
            weights = doubles(own)
            if self.requests and not fixed:
                busy = np.logical_or.reduceat(table[:, self.channel_links] > 0, self.channel_starts, axis=1)
            for offset in range(count):
                if self.requests and not fixed:
                    channels = busy[offset].nonzero()[0].tolist()
                    requests, peers = [self.requests[c] for c in channels], [self.peers[c] for c in channels]
                if requests:
                    self.start(requests)
                self.method.look_ahead(k + offset)
                if requests:
                    self.finish(requests, peers)
                self.update(k + offset, k + offset + 1 == end, weights)
                if not fixed:
                    weights += self.link_starts[self.users]
            k += count
            PyErr_CheckSignals()

    cdef int start(self, list requests) except -1:
        cdef Py_ssize_t row
        for row in range(self.outgoing):
            copy(self.outbox + row * self.d, self.method.x + self.outbox_rows[row] * self.d, self.d)
        if self.direct is not None:
            return self.direct.start()
        requests[0].Startall(requests)
        return 0

    cdef int finish(self, list requests, list peers) except -1:
        """As Team.wait does, without a call into Python."""
        self.watchdog.awaited = peers[:]
        if self.direct is not None:
            self.direct.wait()
        else:
            self.watchdog.wait_all(requests)
        self.watchdog.awaited = None
        return 0

    cdef int update(self, long long k, bint measured, const double* weights) except -1:
        cdef Py_ssize_t i, first, d = self.d
        cdef const double* x
        for i in range(self.users):
            first, x = self.link_starts[i], self.method.x + i * d
            average(
                self.method.v + i * d, x if self.zeros == NULL else self.zeros, x,
                self.sources + first, weights + first, self.link_starts[i + 1] - first, d,
            )
        self.method.begin_round(k, measured)
        for i in range(self.users):
            self.method.update(i)
        return 0


cdef wide_loop average(
    double* v, const double* base, const double* x,
    const double** neighbours, const double* weights, Py_ssize_t count, Py_ssize_t d,
) noexcept:
    """Equation (3): v_i = sum_l w_il x_l. The weights sum to 1, so that is x_i + sum_l w_il (x_l - x_i).

    `base` is the first of those terms: x_i, or zeros.
    """
    cdef const double* source[3]
    cdef double w[3]
    cdef const double* so_far = base
    cdef Py_ssize_t link = 0, taken, j
    # Three neighbours to a pass over v. A link that is down, or past the last, gives x_i - x_i.
    while so_far != v or link < count:
        for taken in range(3):
            w[taken] = weights[link] if link < count else 0
            source[taken] = neighbours[link] if w[taken] != 0 else x
            link += 1
        for j in range(d):
            v[j] = so_far[j] + (
                w[0] * (source[0][j] - x[j]) + w[1] * (source[1][j] - x[j]) + w[2] * (source[2][j] - x[j])
            )
        so_far = v
