"""What the driver needs of a method."""

from randproj_mpi.kernels.vectors cimport doubles

from randproj_mpi.kernels.arrays import aligned_zeros

# What each user tells the monitor about optimality, at the mean estimate. See stopping.py.
EVIDENCE = ("bound", "depth", "objective_force", "set_force", "moved", "dual_moved", "moving", "dual_moving")


cdef class Method:
    """The state of the users on one rank. Row i of `estimates` is x_i, and row i of `mixed` is v_i."""

    def __init__(self, list members, Py_ssize_t dimension):
        self.members, self.d = members, dimension
        self.estimates, self.mixed = aligned_zeros(len(members), dimension), aligned_zeros(len(members), dimension)
        for estimate, member in zip(self.estimates, members):
            estimate[:] = member.start
        self.x, self.v = doubles(self.estimates), doubles(self.mixed)

    cdef int begin_round(self, long long k, bint measured) except -1:
        """`measured` says that `evidence` may be asked for after this round."""
        raise NotImplementedError

    cdef int update(self, Py_ssize_t i) except -1:
        """Replace x_i, given v_i."""
        raise NotImplementedError

    def evidence(self, mean):
        """A row of EVIDENCE for each user."""
        raise NotImplementedError

    def moves(self):
        """Vectors and a time t. Summed over all users and divided by t, `vectors[i, 0]` is the dual residual,
        and `vectors[i, 1]`, if the method has it, is the dual residual of the round before."""
        raise NotImplementedError

    def restart(self, advice):
        """Act on the monitor's review, and begin to gather evidence anew."""
        raise NotImplementedError

    def strain(self, Py_ssize_t i, Py_ssize_t family, mean):
        """For each set of one of user i's families, how hard it pulls against the rest."""
        return self.members[i].distances(family, mean)

    def state(self, Py_ssize_t i):
        """All that user i needs to go on, as a list of vectors."""
        raise NotImplementedError

    def restore(self, Py_ssize_t i, saved, long long k):
        """Take back the vectors of `state`, saved after k rounds, from an iterator."""
        raise NotImplementedError
