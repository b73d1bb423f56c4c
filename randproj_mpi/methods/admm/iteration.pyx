"""The rounds and restarts of one rank's users, on one problem."""

from dataclasses import asdict

import numpy as np

from randproj_mpi.kernels.vectors cimport address, doubles
from randproj_mpi.methods.admm.subproblem cimport Subproblem

from randproj_mpi.methods.admm.extrapolation import MOST_SAMPLES, Samples
from randproj_mpi.methods.admm.tuning import Progress, Tuner

SAVED = ("z", "z0", "z_next", "y", "y0", "y_next", "offsets", "start_lengths")


cdef class Iteration:
    def __init__(self, weights, starts, outgoing, incoming):
        """For each user, its `Weights`, and its first z with the neighbours' copies. The caller keeps the messages."""
        self.weights, self.tuner, pattern = weights, Tuner(), {}
        self.users = [Subproblem(own.model, own.scales, own.caps, z, pattern) for own, z in zip(weights, starts)]
        self.samples, self.moves = [Samples() for _ in weights], [np.empty((2, len(own.adapted))) for own in weights]
        self.rows = np.array([len(own.adapted) for own in weights])
        self.starts_array = np.cumsum([0, *(len(own.model.tie_variables) for own in weights)])
        self.first_steps_array, self.last_steps_array = np.zeros((2, len(weights)))
        self.starts = <int64_t*> address(self.starts_array)
        self.outgoing, self.incoming = doubles(outgoing), doubles(incoming)
        self.first_steps, self.last_steps = doubles(self.first_steps_array), doubles(self.last_steps_array)

    def factorise(self):
        """With the present weights."""
        for user, weights in zip(self.users, self.weights):
            weights.fill(self.tuner.common, user.arrays["rho"], user.arrays["diagonal"])
            (<Subproblem> user).factorise()

    def prepare_round(self):
        """Take the first line of the next round, which fills the messages."""
        cdef Py_ssize_t i
        for i in range(len(self.users)):
            (<Subproblem> self.users[i]).solve(self.outgoing + self.starts[i])

    cdef void begin_round(self, bint measured) noexcept:
        self.age, self.rounds, self.measured = self.age + 1, self.rounds + 1, measured

    cdef int update(self, Py_ssize_t i) except -1:
        cdef Subproblem user = <Subproblem> self.users[i]
        user.update_multipliers(self.incoming + self.starts[i], self.measured)
        if self.measured or self.age == 1:
            self.last_steps[i] = user.squared_step()
        if self.age == 1:
            self.first_steps[i] = self.last_steps[i]
        user.advance(self.age)
        user.solve(self.outgoing + self.starts[i])
        return 0

    def progress(self):
        figures, overlaps = np.empty((len(self.users), 5)), np.zeros((len(self.users), MOST_SAMPLES))
        for i, (user, moves, samples) in enumerate(zip(self.users, self.moves, self.samples)):
            figures[i] = user.distances(moves) + user.conflict()
            samples.overlaps(user.arrays["step"], overlaps[i])
        primal, dual, *of_search = figures.T
        return Progress(self.first_steps_array, self.last_steps_array, primal, dual, self.rows, overlaps, *of_search)

    def restart(self, progress, bint dual_side_lags):
        """If it is time to. Says whether it did; then the next round must be prepared again."""
        for user, samples in zip(self.users, self.samples):
            samples.add(np.concatenate([user.arrays["z_next"], user.arrays["y_next"]]), user.arrays["step"])
        if (mixture := self.tuner.review(self.rounds, self.age, progress)) is None:
            return False
        changes_weights = self.tuner.changes_weights(self.rounds, progress, dual_side_lags)
        for user, samples in zip(self.users, self.samples):
            # Extrapolation ends when the changes do, so that the proof of convergence applies.
            point, own = samples.mean(mixture) if mixture and changes_weights else samples.points[-1], user.arrays
            own["z"][:] = own["z0"][:] = point[: len(own["z"])]
            own["y"][:] = own["y0"][:] = point[len(own["z"]) :]
        self.age, self.samples = 0, [Samples() for _ in self.users]
        if changes_weights:
            for weights, moves in zip(self.weights, self.moves):
                weights.adapt(moves, progress)
            self.factorise()
        return True

    def state(self, Py_ssize_t i):
        own = {name: self.users[i].arrays[name] for name in SAVED} | self.samples[i].state()
        return own | {"adapted": self.weights[i].adapted, "first_step": self.first_steps_array[i : i + 1]}

    def restore(self, Py_ssize_t i, saved):
        for name in SAVED:
            self.users[i].arrays[name][:] = saved[name]
        self.weights[i].adapted[:], (self.first_steps[i],) = saved["adapted"], saved["first_step"]
        self.samples[i].restore(saved, len(self.tuner.gram))

    def shared_state(self):
        return {"age": self.age, "rounds": self.rounds, "tuner": asdict(self.tuner)}

    def restore_shared(self, saved):
        self.age, self.rounds, self.tuner = saved["age"], saved["rounds"], Tuner(**saved["tuner"])
