"""What the driver needs of a method. A subclass may be compiled, or written in Python."""

from randproj_mpi.kernels.vectors cimport doubles

from randproj_mpi.kernels.arrays import aligned_zeros
from randproj_mpi.methods.local import distances
from randproj_mpi.methods.statistics import Suspicion

LEAST_PERIOD, PERIODS_SO_FAR = 12, 6


cdef class Method:
    """The state of the users on one rank. Row i of `estimates` is x_i, and row i of `mixed` is v_i."""

    # What it declares.

    version = 1  # of its saved state
    needs = ()  # any of "prox", "subgradient", "known sets", "fixed symmetric network" and "common variables"
    options = ()  # the settings that apply to some methods only, and do to this one
    defaults = {}  # of settings
    message = "estimate"  # or "shared entries", or "sums"
    mixes_differences = False  # whether `mixed` is to hold v_i - x_i, which is free of the rounding of x_i

    @classmethod
    def period(cls, k):
        """The rounds from a major iteration after round k to the next."""
        return max(LEAST_PERIOD, k // PERIODS_SO_FAR)

    @classmethod
    def cautions(cls, settings, diagnosis):
        """Warnings about these settings on this network."""
        return []

    @classmethod
    def for_own_variables(cls):
        """The class that runs it for users with variables of their own, unless it needs "common variables"."""
        return cls

    @classmethod
    def describe_steps(cls, settings):
        return "chosen by the method"

    # Its rounds.

    def __init__(self, list problems, Py_ssize_t dimension, settings, diagnosis):
        self.problems, self.d, self.settings, self.step = problems, dimension, settings, settings.step or 1
        self.estimates, self.mixed = aligned_zeros(len(problems), dimension), aligned_zeros(len(problems), dimension)
        for estimate, problem in zip(self.estimates, problems):
            estimate[:] = problem.start
        self.x, self.v = doubles(self.estimates), doubles(self.mixed)

    cdef int look_ahead(self, long long k) except -1:
        """What round k can do without v, while the estimates are on their way."""
        return 0

    cdef int begin_round(self, long long k, bint measured) except -1:
        """`measured` says that statistics may be asked for after this round."""
        self.round(k)
        return 0

    cdef int update(self, Py_ssize_t i) except -1:
        """Replace x_i, given v_i."""
        return 0

    def round(self, k):
        """Replace `estimates` in place, given `mixed`. A compiled method overrides the two above instead."""
        raise NotImplementedError

    # Its side of the stopping rule, which only a run with a tolerance asks for.

    def coordinates(self):
        """The `Coordinates` of its users."""
        raise NotImplementedError

    def dual_objectives(self, mean):
        """For each user, the sum of its tangents at the mean. It is called after `coordinates`."""
        raise NotImplementedError

    def tangents(self, Py_ssize_t i, mean):
        """Those of user i's tangents that came from a prox: the objective, offset, slope and a point near it."""
        return []

    def conflict_weights(self, Py_ssize_t i, Py_ssize_t family, mean):
        """For each set of one of user i's families, how hard it pulls against the rest."""
        return distances(self.problems[i].families[family], mean)

    # If its messages are shared entries. runtime/ties.pyx says what `estimates` and `mixed` then hold.

    def set_up(self, combine, holders):
        """`combine(vectors, rule)` combines each entry of its users' vectors over all of that entry's holders."""

    def points(self):
        """Each user's vector."""
        raise NotImplementedError

    def multipliers(self, Py_ssize_t i):
        """An array for each of user i's terms, families and couplings; or none at all."""
        return []

    # Its tuner. The records that `opening` and `progress` return come back reduced over all users.

    def opening(self, mean):
        return ()

    def begin(self, *opening):
        pass

    def progress(self, mean):
        return ()

    def restart(self, k, statistics, *progress):
        """Called at each major iteration."""

    # Its rays, if it has any.

    def suspicion(self, statistics, *progress):
        return Suspicion()

    def ray_origins(self):
        """If its messages are shared entries, each user's vector at which the rays were found."""
        raise NotImplementedError

    def primal_ray(self):
        """For each user, a vector along which its estimate is running away."""
        raise NotImplementedError

    def dual_ray(self, Py_ssize_t i, double least):
        """For each of user i's families and then its domains, the pieces whose multipliers grow, and by how much."""
        raise NotImplementedError

    def keep_ray(self, Py_ssize_t i, dict parts):
        """Make a certificate's ray user i's multipliers. It has the half-spaces' for each position in `dual_ray`."""

    # Its state.

    def state(self, Py_ssize_t i):
        """All that user i needs to go on, as arrays by name. They come back flat."""
        return {"estimate": self.estimates[i]}

    def restore(self, Py_ssize_t i, saved, long long k):
        self.estimates[i] = saved["estimate"]

    def warm_state(self, Py_ssize_t i):
        """Copies of what a later run needs to start from here, if it can. Its problem may have other numbers."""
        return {}

    def warm_start(self, list states, dict anyones):
        """After `begin`, with such a state for each user. Every rank gets their single numbers too, as `anyones`."""
        raise NotImplementedError

    def shared_state(self):
        """What all users have in common, as JSON can hold it."""
        return {"step": self.step}

    def restore_shared(self, saved):
        self.step = saved["step"]

    def migrate(self, version, shared, users):
        """The shared state and the list of the users' states, from those of an earlier version."""
        raise NotImplementedError
