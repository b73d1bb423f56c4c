"""The primal-dual method: P-EXTRA (Shi, Ling, Wu and Yin, 2015) with its prox left to Dykstra's method.

With L = (I - W) / (the largest eigenvalue of I - W), and a step s, each round is

    a_i = x_i - (L x)_i                  the anchor
    u_i = u_i + (L x)_i / s              the price of disagreement; the u_i sum to zero
    x_i = prox of s (f_i + the indicators of user i's sets) at a_i - s u_i

Both a_i and u_i are over-relaxed. The prox gets a few warm-started sweeps over the working set, and one over
a batch of the other pieces. At each major iteration the tuner may change s, and may have the users restart from
their mean state since the last one (see tuning.py).

Where several users' sets face nearly the same way, most of what the prices carry lies along that one normal n, while
the sets leave x little room to move along it. So the method works in the metric M = I + stiffness n n^T: the prices
move by M (L x)_i / s, and the prox has one more piece, the brake: stiffness (n . (x - a_i))^2 / 2s.
"""

from dataclasses import asdict

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport uint64_t

from randproj_mpi.kernels.dykstra cimport Multipliers, Sweep, multipliers_for
from randproj_mpi.kernels.randomness cimport random_bits
from randproj_mpi.kernels.vectors cimport add_scaled, address, dot, dot_from, doubles, squared_distance, wide_loop
from randproj_mpi.methods.method cimport Method

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.randomness import stream_key
from randproj_mpi.methods import tuning
from randproj_mpi.methods.local import distances, objective_values
from randproj_mpi.methods.statistics import Coordinates

# The vectors that a user keeps. TOTAL is the sum of its pieces' multipliers, the brake's included.
cdef enum:
    ANCHOR, PRICE, TOTAL, ANCHOR_SUM, PRICE_SUM, FIRST_ANCHOR, FIRST_PRICE, VECTORS

VECTOR_NAMES = ("anchor", "price", "total", "anchor_sum", "price_sum", "first_anchor", "first_price")

cdef struct Notes:
    double brake  # its multiplier is this times n / s
    # What a user notes down in its rounds, for the tuner.
    double anchor_move, first_sweep  # squared lengths, in the last measured round
    double first_price_norm

NOTES = np.dtype([(name, np.float64) for name in ("brake", "anchor_move", "first_sweep", "first_price_norm")])
SAVED_NOTES = ("brake", "first_price_norm")

cdef double RELAXATION = 1.7
# Sweeps end early once one moves x by less than this share of its squared distance from the anchor.
cdef double SETTLED = 0.5
cdef int MOST_SWEEPS = 4, MOST_CAUTIOUS_SWEEPS = 16


cdef class PrimalDual(Method):
    version = 3
    needs = ("prox", "known sets", "fixed symmetric network", "common variables")
    options = ("batch", "precondition")
    defaults = {"tol": 1e-4}
    mixes_differences = True

    cdef list multipliers  # for each user, those of its terms and then of its families
    cdef object tuner, keys_array, vectors_array, notes_array, slopes_array, pulls_array, normal_array
    cdef uint64_t* keys
    cdef double* vectors
    cdef Notes* notes
    cdef const double* normal
    cdef double largest_eigenvalue, stiffness
    cdef long long k, age
    cdef Py_ssize_t batch
    cdef bint measured, cautious, adapts_metric

    @classmethod
    def describe_steps(cls, settings):
        return f"{settings.step or 'chosen and adapted by the method'}"

    def __init__(self, problems, dimension, settings, diagnosis):
        Method.__init__(self, problems, dimension, settings, diagnosis)
        self.batch, self.largest_eigenvalue = settings.batch or 0, diagnosis.largest_eigenvalue
        self.tuner = tuning.Tuner()
        keys = [stream_key(settings.seed, "sets", problem.index) for problem in problems]
        self.multipliers = [
            [multipliers_for(part, key) for part in problem.operators] for problem, key in zip(problems, keys)
        ]
        self.keys_array, self.notes_array = np.array(keys, np.uint64), np.zeros(len(problems), NOTES)
        self.vectors_array = arrays.aligned_zeros(len(problems), VECTORS, dimension)
        self.vectors_array[:, ANCHOR] = self.vectors_array[:, FIRST_ANCHOR] = self.estimates
        self.keys, self.notes = <uint64_t*> address(self.keys_array), <Notes*> address(self.notes_array.view(float))
        self.vectors = doubles(self.vectors_array)
        self.normal_array = arrays.aligned_zeros(dimension)
        self.normal = doubles(self.normal_array)
        self.adapts_metric = settings.step is None and settings.precondition != "off"

    # The rounds.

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
        cdef double* v = self.v + i * self.d
        cdef double along  # n . (L x)_i
        # Straight after a restart, x is not yet the prox at the anchor, so anchor and price wait a round.
        cdef double relaxation = self.relaxation() if self.age > 1 else 0
        if self.measured:
            self.notes[i].anchor_move = relaxation * relaxation * squared_distance(x, self.vector(i, ANCHOR), self.d)
        if self.stiffness:
            along = -dot(self.normal, v, self.d) / self.largest_eigenvalue
            add_scaled(self.vector(i, PRICE), relaxation / self.step * self.stiffness * along, self.normal, self.d)
        move_anchor(self.vector(i, 0), x, v, relaxation, self.largest_eigenvalue, self.step, self.d)
        if self.age == 2:
            self.notes[i].first_price_norm = largest_entry(self.vector(i, PRICE), self.d)
        self.notes[i].first_sweep = self.approach_prox(i, x)
        update_total(self.vector(i, 0), x, 1 / self.step, self.d)
        return 0

    cdef double approach_prox(self, Py_ssize_t i, double* x) except -1:
        """Sweep user i's pieces, and return the squared distance by which the first sweep moved x."""
        cdef list parts = <list> self.multipliers[i]
        cdef Sweep sweep = Sweep(x, self.step, self.age - 1, random_bits(self.keys[i], self.k), self.measured, 0)
        cdef double first, settled
        self.visit_brake(i, x)
        for part in parts:
            (<Multipliers> part).sweep_working_set(&sweep)
            (<Multipliers> part).sweep_batch(&sweep, self.batch)
        first = sweep.squared_move
        for _ in range(1, MOST_CAUTIOUS_SWEEPS if self.cautious else MOST_SWEEPS):
            settled = 0 if self.cautious else SETTLED * squared_distance(x, self.vector(i, ANCHOR), self.d)
            if sweep.squared_move <= settled:
                break
            sweep.key, sweep.squared_move = sweep.key + 1, 0
            self.visit_brake(i, x)
            for part in parts:
                (<Multipliers> part).sweep_working_set(&sweep)
        return first

    cdef void visit_brake(self, Py_ssize_t i, double* x) noexcept:
        if not self.stiffness:
            return
        cdef double unbraked = self.notes[i].brake + self.along_normal(x, self.vector(i, ANCHOR))
        cdef double brake = self.stiffness / (1 + self.stiffness) * unbraked
        add_scaled(x, self.notes[i].brake - brake, self.normal, self.d)
        self.notes[i].brake = brake

    cdef inline double along_normal(self, const double* x, const double* origin) noexcept:
        return dot_from(self.normal, x, origin, self.d)

    # The stopping rule.

    def coordinates(self):
        self.slopes_array, self.pulls_array, sizes = np.zeros((3, *self.estimates.shape))
        cdef double* slopes = doubles(self.slopes_array)
        cdef double* pulls = doubles(self.pulls_array)
        cdef double* terms = doubles(sizes)
        cdef Multipliers part
        cdef Py_ssize_t i
        for i in range(len(self.problems)):
            for part in self.multipliers[i]:
                part.add_with_sizes((pulls if part.of_sets else slopes) + i * self.d, terms + i * self.d)
        self.slopes_array += self.pulls_array
        # The prices sum to zero, so they leave the sum as it is. They hide each user's own slope, which they offset.
        residual = self.slopes_array + self.vectors_array[:, PRICE]
        return Coordinates(self.estimates, residual, sizes)

    def dual_objectives(self, mean):
        values = np.empty(len(self.problems))
        cdef double* out = doubles(values)
        cdef const double* slopes = doubles(self.slopes_array)
        cdef const double* center = doubles(mean)
        cdef Multipliers part
        cdef Py_ssize_t i
        for i in range(len(self.problems)):
            out[i] = dot(slopes + i * self.d, center, self.d)
            for part in self.multipliers[i]:
                out[i] += part.offset()
        return values

    def tangents(self, Py_ssize_t i, mean):
        cdef Multipliers part
        found = []
        for part in self.multipliers[i]:
            if not part.of_sets and part.operator.matrix is None:
                slope = np.zeros(self.d)
                part.add_to(doubles(slope))
                found.append((part.operator, part.offset(), slope, mean))
        return found

    def conflict_weights(self, Py_ssize_t i, Py_ssize_t family, mean):
        return self.multipliers[i][len(self.problems[i].terms) + family].lengths()

    # The tuner.

    def opening(self, mean):
        if self.settings.step is not None:
            return ()
        slopes = np.array([slope_length(problem.objective, mean) for problem in self.problems])
        violations = np.array([
            max([distances(family, mean).max(initial=0) for family in problem.families], default=0)
            for problem in self.problems
        ])
        return (tuning.Opening(1, objective_values(self.problems, mean), slopes, violations),)

    def begin(self, opening=None):
        if opening is not None:
            self.step = tuning.first_step(opening)

    def progress(self, mean):
        cdef Py_ssize_t users = len(self.problems), d = self.d, i, j
        found = dict(zip(tuning.Progress._fields, np.zeros((len(tuning.Progress._fields), users))))
        cdef double* primal = doubles(found["primal_since_restart"])
        cdef double* dual = doubles(found["dual_since_restart"])
        cdef double* last_dual = doubles(found["dual_last_round"])
        cdef double* set_changes = doubles(found["sets_since_restart"])
        cdef double* set_norms = doubles(found["set_multiplier_norm"])
        cdef double* price_norms = doubles(found["price_norm"])
        cdef const double* center = doubles(mean)
        cdef const double* own
        cdef double rate = self.relaxation() / self.step, since_restart, in_last_round, change, along
        cdef Multipliers part
        for i in range(users):
            primal[i] = squared_distance(self.vector(i, ANCHOR), self.vector(i, FIRST_ANCHOR), d)
            if self.stiffness:
                along = self.along_normal(self.vector(i, ANCHOR), self.vector(i, FIRST_ANCHOR))
                primal[i] += self.stiffness * along * along
            price_norms[i] = largest_entry(self.vector(i, PRICE), d)
            # Prices are measured in the norm of M L's pseudo-inverse. A change in them is M L times a sum of
            # estimates, so that norm is an inner product of two vectors that each user has.
            own, since_restart, in_last_round = self.vector(i, 0), 0, 0
            for j in range(d):
                since_restart += (own[ANCHOR_SUM * d + j] - self.age * center[j]) * (
                    own[PRICE * d + j] - own[FIRST_PRICE * d + j]
                )
                in_last_round += (own[ANCHOR * d + j] - center[j]) * self.v[i * d + j]
            dual[i] = rate * since_restart
            last_dual[i] = rate * rate * in_last_round + self.notes[i].first_sweep / self.step / self.step
            for part in self.multipliers[i]:
                change = part.squared_change()
                dual[i] += change
                if part.of_sets:
                    set_changes[i] += change
                    set_norms[i] += part.norm()
        found["set_pull"] = found["sets_since_restart"] * (self.step / max(self.age, 1)) ** 2
        found["primal_last_round"] = self.notes_array["anchor_move"]
        found["first_price_norm"] = self.notes_array["first_price_norm"]
        is_wanted = self.adapts_metric and self.tuner.last_multiplier_norm > 0  # else no vector need travel
        pulls = self.pulls_array if is_wanted else self.pulls_array[:, :0]
        return tuning.Progress(**found), tuning.rough_pull(pulls)

    def restart(self, k, statistics, progress, pull):
        restart = self.tuner.restart(k, statistics, progress, self.step, self.settings.step is None)
        cdef double rounds_averaged = self.age if restart.average else 0
        cdef Multipliers part
        cdef Py_ssize_t i
        vectors = self.vectors_array
        if restart.average:
            vectors[:, ANCHOR : PRICE + 1] = vectors[:, ANCHOR_SUM : PRICE_SUM + 1] / self.age
        if restart.forget_prices:
            vectors[:, PRICE] = 0
        vectors[:, FIRST_ANCHOR : FIRST_PRICE + 1] = vectors[:, ANCHOR : PRICE + 1]
        vectors[:, TOTAL] = 0 if restart.average else self.slopes_array
        vectors[:, ANCHOR_SUM : PRICE_SUM + 1] = 0
        for i in range(len(self.problems)):
            for part in self.multipliers[i]:
                part.restart(rounds_averaged)
                if rounds_averaged:
                    part.add_to(self.vector(i, TOTAL))
            self.notes[i].brake = 0
        self.stiffness, self.normal_array[:] = tuning.metric(pull)
        self.step, self.cautious, self.age = restart.step, restart.cautious, 0

    # The rays.

    def suspicion(self, statistics, progress, pull):
        return self.tuner.suspicion(statistics, progress)

    def primal_ray(self):
        return self.vectors_array[:, ANCHOR] - self.vectors_array[:, FIRST_ANCHOR]

    def dual_ray(self, Py_ssize_t i, double least):
        parts, terms = self.multipliers[i], self.problems[i].terms
        with_domains = [part for part, term in zip(parts, terms) if term._domain() is not None]
        return [part.changes(least) for part in parts[len(terms) :] + with_domains]

    # The state.

    def state(self, Py_ssize_t i):
        state = {"estimate": self.estimates[i]} | {name: self.notes_array[name][i : i + 1] for name in SAVED_NOTES}
        state.update(zip(VECTOR_NAMES, self.vectors_array[i]))
        for position, part in enumerate(self.multipliers[i]):
            state.update({f"{position}.{name}": array for name, array in part.state().items()})
        return state

    def restore(self, Py_ssize_t i, saved, long long k):
        self.estimates[i], self.vectors_array[i] = saved["estimate"], [saved[name] for name in VECTOR_NAMES]
        for name in SAVED_NOTES:
            (self.notes_array[name][i],) = saved[name]
        for position, part in enumerate(self.multipliers[i]):
            part.restore({name: saved[f"{position}.{name}"] for name in part.state()})

    def shared_state(self):
        return {
            "step": self.step,
            "cautious": self.cautious,
            "age": self.age,
            "stiffness": self.stiffness,
            "normal": self.normal_array.tolist() if self.stiffness else 0,
            "tuner": asdict(self.tuner),
        }

    def restore_shared(self, saved):
        self.step, self.cautious, self.age = saved["step"], saved["cautious"], saved["age"]
        self.stiffness, self.normal_array[:] = saved["stiffness"], saved["normal"]
        self.tuner = tuning.Tuner(**saved["tuner"])

    def migrate(self, version, shared, users):
        from randproj_mpi.methods.migrations import primal_dual_1, primal_dual_2

        if version == 1:
            shared, users = primal_dual_1(self.problems, shared, users)
        return primal_dual_2(shared, users)


cdef double slope_length(objective, x) except? -1:
    try:
        return arrays.norm(objective.subgradient(x))
    except InputError:  # an objective need not define a subgradient
        return np.nan


cdef double largest_entry(const double* x, Py_ssize_t d) noexcept:
    cdef double largest = 0
    cdef Py_ssize_t j
    for j in range(d):
        largest = max(largest, fabs(x[j]))
    return largest


cdef wide_loop move_anchor(
    double* own, double* x, double* v, double relaxation, double eigenvalue, double step, Py_ssize_t d
) noexcept:
    """The first two lines of the round. Turns v = (W x)_i - x_i into (L x)_i, and leaves the sweeps' start in x."""
    cdef double per_eigenvalue = -1 / eigenvalue, price_rate = relaxation / step
    cdef Py_ssize_t j
    for j in range(d):
        v[j] *= per_eigenvalue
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
