"""The rounds of a method whose messages are shared entries: each user sends each neighbour what the two tie."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from randproj_mpi.kernels.vectors cimport address, doubles
from randproj_mpi.methods.method cimport Method

from randproj_mpi.runtime.watchdog import Tag


cdef class TieExchange:
    """The method's `estimates` hold what its users send, and `mixed` what they get: by user, then by neighbour."""

    cdef object watchdog, arrays
    cdef list requests, peers
    cdef Method method
    cdef Py_ssize_t users, links, sent_count, remote_count, local_count
    cdef double* outbox
    cdef const double* inbox
    cdef const int64_t* sent  # the entry of `estimates` behind each entry of the outbox
    cdef const int64_t* remote  # the entry of `mixed` that each entry of the inbox goes to
    cdef const int64_t* local_from
    cdef const int64_t* local_to
    cdef readonly long long delivered, delivered_numbers  # to this rank's users

    def __init__(self, team, shares, Method method):
        self.watchdog, self.method, self.users, self.requests, self.peers = team.watchdog, method, len(shares), [], []
        entries, first = {}, 0
        for user, share in zip(team.own_users, shares):
            for other, positions in share.links.items():
                entries[user, other] = np.arange(first, first + len(positions))
                first += len(positions)
        self.links = len(entries)

        def hops(link):
            """How far round the ring of ranks its neighbour is, which gives the paper's cyclic order."""
            return (np.searchsorted(team.bounds, link[1], side="right") - 1 - team.rank) % team.size

        def joined(links):
            return np.concatenate([np.zeros(0, np.int64), *(entries[link] for link in links)])

        inside, crossing = [], {}
        for link in entries:
            (crossing.setdefault(int(hops(link)), []) if hops(link) else inside).append(link)
        order = sorted(crossing)
        sent = joined(link for hop in order for link in crossing[hop])
        # The other rank sends in the order of its own users.
        remote = joined(link for hop in order for link in sorted(crossing[hop], key=lambda link: link[::-1]))
        local_from, local_to = joined(link[::-1] for link in inside), joined(inside)
        outbox, inbox = np.zeros(len(sent)), np.zeros(len(remote))
        edges = np.cumsum([0, *(len(joined(crossing[hop])) for hop in order)])
        for box, name in ((inbox, "Recv_init"), (outbox, "Send_init")):
            for hop, start, end in zip(order, edges, edges[1:]):
                self.peers.append((team.rank + hop) % team.size)
                self.requests.append(getattr(team.comm, name)(box[start:end], self.peers[-1], Tag.ESTIMATES))

        self.arrays = sent, remote, local_from, local_to, outbox, inbox
        self.sent_count, self.remote_count, self.local_count = len(sent), len(remote), len(local_to)
        self.sent, self.remote = <int64_t*> address(sent), <int64_t*> address(remote)
        self.local_from, self.local_to = <int64_t*> address(local_from), <int64_t*> address(local_to)
        self.outbox, self.inbox = doubles(outbox), doubles(inbox)

    def close(self):
        while self.requests:
            self.requests.pop().Free()

    def advance(self, long long k, long long end):
        """Run the rounds from k up to `end`."""
        cdef Py_ssize_t i
        self.delivered += (end - k) * self.links
        self.delivered_numbers += (end - k) * (self.remote_count + self.local_count)
        while k < end:
            self.swap()
            self.method.begin_round(k, k + 1 == end)
            for i in range(self.users):
                self.method.update(i)
            k += 1
            PyErr_CheckSignals()

    cdef int swap(self) except -1:
        cdef Py_ssize_t entry
        if self.requests:
            for entry in range(self.sent_count):
                self.outbox[entry] = self.method.x[self.sent[entry]]
            self.requests[0].Startall(self.requests)
        for entry in range(self.local_count):
            self.method.v[self.local_to[entry]] = self.method.x[self.local_from[entry]]
        if self.requests:
            self.watchdog.awaited = self.peers[:]
            self.watchdog.wait_all(self.requests)
            self.watchdog.awaited = None
            for entry in range(self.remote_count):
                self.method.v[self.remote[entry]] = self.inbox[entry]
        return 0
