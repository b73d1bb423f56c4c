"""Dykstra's method, which finds the prox of a sum of pieces by visiting one piece at a time.

Each piece p has a multiplier g_p, a subgradient of p where it was last visited. The point
x = z - step * (sum of all g_p) tends to the prox at z as pieces are visited:

    t = x + step g_p;    x = prox of step p at t;    g_p = (t - x) / step

Only a piece that has moved x has a slot in memory. A slot holds g_p, g_p at the last restart, and the
lag from which its mean since then follows. The working set is the slots that moved x lately.
"""

import math

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memmove

from randproj_mpi.kernels.matrix cimport Matrix, add_row, add_row_with_sizes, prefetch_row, row_dot
from randproj_mpi.kernels.operators cimport Objective, Sets
from randproj_mpi.kernels.penalties cimport Penalty
from randproj_mpi.kernels.randomness cimport random_below, shuffle
from randproj_mpi.kernels.vectors cimport (
    add_scaled, add_sizes, address, clear, copy, dot, doubles, prefetch, record, squared_distance, wide_loop,
)

from randproj_mpi.kernels.arrays import aligned_zeros

cdef enum:
    PATIENCE = 16
    # A batch never shrinks below one piece in this many, which bounds how stale a multiplier gets.
    LONGEST_CYCLE = 128
    # It grows while more than one piece in this many that it visits turns out to move x.
    WORTH_SEARCHING = 2000
    # `settle` gives up after a few seconds' work.
    MOST_VISITS = 50_000_000
    MOST_SWEEPS = 1_000_000

SLOT = np.dtype([("piece", np.intp), ("patience", np.intp), ("offset", np.float64)], align=True)


cdef class Multipliers:
    """The multipliers of one operator's pieces."""

    def __init__(self, Operator operator, Py_ssize_t width, uint64_t key):
        self.operator, self.of_sets, self.d, self.width = operator, isinstance(operator, Sets), operator.d, width
        self.slot_of_array = np.full(operator.pieces, -1, np.int32)
        self.slot_of = <int32_t*> address(self.slot_of_array)
        self.slots_array, self.working_array = np.zeros(0, SLOT), np.zeros(0, np.intp)
        self.memory_array = np.zeros((0, 3 * width))
        # Batches walk a shuffled cycle of runs: a random start, and a stride near the golden section.
        self.run, self.batch = run_length(operator.pieces), operator.pieces
        runs = max(1, (operator.pieces + self.run - 1) // self.run)
        self.cursor, self.stride = self.run * random_below(key, 0, runs), max(1, round(0.618 * runs))
        while math.gcd(self.stride, runs) != 1:
            self.stride -= 1

    # What differs between kinds of pieces.

    cdef bint would_move(self, Py_ssize_t piece, const double* x) except -1:
        """Whether a piece whose multiplier is zero would move x."""
        return True

    cdef bint visit(self, Py_ssize_t slot, Sweep* sweep) except -1:
        """Take the step above, and say whether the piece should stay in the working set."""
        raise NotImplementedError

    cdef void prefetch_piece(self, Py_ssize_t piece) noexcept:
        pass

    cdef void prefetch_index(self, Py_ssize_t piece) noexcept:
        pass

    cdef double squared_unit(self, Py_ssize_t slot) noexcept:
        """||g_p||^2 over the squared length of what the slot stores."""
        return 1

    cdef double slot_offset(self, Py_ssize_t slot) noexcept:
        return self.slots[slot].offset

    cdef void add_slot(self, Py_ssize_t slot, double* total) noexcept:
        add_scaled(total, 1, self.memory + 3 * self.width * slot, self.d)

    cdef void add_slot_with_sizes(self, Py_ssize_t slot, double* total, double* sizes) noexcept:
        add_scaled(total, 1, self.memory + 3 * self.width * slot, self.d)
        add_sizes(sizes, 1, self.memory + 3 * self.width * slot, self.d)

    # Slots and sweeps.

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        self.slots_array = grown(self.slots_array, capacity)
        self.working_array = grown(self.working_array, capacity)
        self.memory_array, earlier = aligned_zeros(capacity, 3 * self.width), self.memory_array
        self.memory_array[: len(earlier)] = earlier
        self.slots = <Slot*> address(self.slots_array.view(np.uint8))
        self.working = <Py_ssize_t*> address(self.working_array)
        self.memory = doubles(self.memory_array)
        return 0

    cdef Py_ssize_t open_slot(self, Py_ssize_t piece) except -1:
        if self.used == len(self.slots_array):
            self.reserve(min(2 * self.used + 1, self.operator.pieces))
        cdef Py_ssize_t slot = self.used
        self.used += 1
        self.slot_of[piece] = slot
        self.slots[slot] = Slot(piece, 0, 0)
        clear(self.memory + 3 * self.width * slot, 3 * self.width)
        return slot

    cdef void enlist(self, Py_ssize_t slot) noexcept:
        if self.slots[slot].patience == 0:
            self.working[self.working_size] = slot
            self.working_size += 1
        self.slots[slot].patience = PATIENCE

    cdef int sweep_working_set(self, Sweep* sweep) except -1:
        cdef Py_ssize_t position, slot, kept = 0
        shuffle(self.working, self.working_size, run_length(self.working_size), sweep.key)
        for position in range(self.working_size):
            if self.working_size > 256 and position + 12 < self.working_size:
                # A large working set is not in the cache. Each stage fetches what the next one needs.
                prefetch(self.slots + self.working[position + 12], 1)
                prefetch(self.memory + 3 * self.width * self.working[position + 12], 1)
                self.prefetch_index(self.slots[self.working[position + 8]].piece)
                self.prefetch_piece(self.slots[self.working[position + 4]].piece)
            slot = self.working[position]
            self.slots[slot].patience = PATIENCE if self.visit(slot, sweep) else self.slots[slot].patience - 1
            if self.slots[slot].patience:
                self.working[kept] = slot
                kept += 1
        self.working_size = kept
        return 0

    cdef int sweep_batch(self, Sweep* sweep, Py_ssize_t size) except -1:
        """Visit the next `size` pieces outside the working set. Size 0 adapts the batch to what it finds."""
        cdef Py_ssize_t pieces = self.operator.pieces, before = self.working_size, piece, slot
        if before == pieces:
            return 0
        for _ in range(min(size or self.batch, pieces)):
            piece = self.cursor
            self.cursor += 1
            if self.cursor == pieces or self.cursor & (self.run - 1) == 0:
                self.cursor = (piece & -self.run) + self.stride * self.run
                if self.cursor >= pieces:
                    self.cursor -= (pieces + self.run - 1) & -self.run
            self.prefetch_piece(self.cursor)
            slot = self.slot_of[piece]
            if slot < 0 and self.would_move(piece, sweep.x):
                slot = self.open_slot(piece)
            if slot >= 0 and self.slots[slot].patience == 0 and self.visit(slot, sweep):
                self.enlist(slot)
        if WORTH_SEARCHING * (self.working_size - before) > self.batch:
            self.batch = min(2 * self.batch, pieces)
        else:
            self.batch = max(3 * self.batch // 4, 1 + pieces // LONGEST_CYCLE, self.working_size // 2)
        return 0

    # Sums over the pieces.

    cdef double offset(self) noexcept:
        """The c for which the pieces add up to at least c + (sum of g_p) . y, at every y."""
        cdef double total = 0
        cdef Py_ssize_t slot
        for slot in range(self.used):
            total += self.slot_offset(slot)
        return total

    cdef double norm(self) noexcept:
        """The sum of ||g_p||."""
        cdef double total = 0
        cdef double* g
        cdef Py_ssize_t slot
        for slot in range(self.used):
            g = self.memory + 3 * self.width * slot
            total += sqrt(self.squared_unit(slot) * dot(g, g, self.width))
        return total

    cdef double squared_change(self) noexcept:
        """The sum of the squared changes in g_p since the last restart."""
        cdef double total = 0
        cdef double* g
        cdef Py_ssize_t slot
        for slot in range(self.used):
            g = self.memory + 3 * self.width * slot
            total += self.squared_unit(slot) * squared_distance(g, g + self.width, self.width)
        return total

    cdef void add_to(self, double* total) noexcept:
        cdef Py_ssize_t slot
        for slot in range(self.used):
            self.add_slot(slot, total)

    cdef void add_with_sizes(self, double* total, double* sizes) noexcept:
        """Add the sum of g_p to `total`, and that of |g_p| to `sizes`."""
        cdef Py_ssize_t slot
        for slot in range(self.used):
            self.add_slot_with_sizes(slot, total, sizes)

    def changes(self, double least):
        """The pieces whose g_p has changed by over `least` since the last restart, and those changes.

        A row's change is one number. A vector's entries of at most `least` are left out.
        """
        memory, width = self.memory_array[: self.used], self.width
        changes = memory[:, :width] - memory[:, width : 2 * width]
        units = np.sqrt([self.squared_unit(slot) for slot in range(self.used)])
        changes[abs(changes) * units[:, None] <= least] = 0
        kept = changes.any(axis=1)
        changes = changes[kept, 0] if isinstance(self, RowMultipliers) else changes[kept]
        return self.slots_array["piece"][: self.used][kept], changes

    def lengths(self):
        """||g_p|| for every piece."""
        found = np.zeros(self.operator.pieces)
        cdef double* g
        cdef Py_ssize_t slot
        for slot in range(self.used):
            g = self.memory + 3 * self.width * slot
            found[self.slots[slot].piece] = sqrt(self.squared_unit(slot) * dot(g, g, self.width))
        return found

    # Starting again.

    cdef int restart(self, double rounds_averaged) except -1:
        """Move each multiplier to its mean over that many rounds (0: leave it), and free idle slots."""
        cdef Py_ssize_t width = self.width, slot, kept = 0
        cdef double* g
        self.working_size = 0
        for slot in range(self.used):
            g = self.memory + 3 * width * slot
            if rounds_averaged and not is_zero(g + 2 * width, width):
                add_scaled(g, -1 / rounds_averaged, g + 2 * width, width)
                self.slots[slot].patience = PATIENCE
            if self.slots[slot].patience == 0 and is_zero(g, width):
                self.slot_of[self.slots[slot].piece] = -1
                continue
            copy(g + width, g, width)
            clear(g + 2 * width, width)
            memmove(self.memory + 3 * width * kept, g, 3 * width * sizeof(double))
            self.slots[kept] = self.slots[slot]
            self.slot_of[self.slots[kept].piece] = kept
            if self.slots[kept].patience:
                self.working[self.working_size] = kept
                self.working_size += 1
            kept += 1
        self.used = kept
        return 0

    cdef void forget(self) noexcept:
        cdef Py_ssize_t slot
        for slot in range(self.used):
            self.slot_of[self.slots[slot].piece] = -1
        self.used = self.working_size = self.cursor = 0

    def state(self):
        slots = self.slots_array[: self.used]
        return {
            "batch": np.array([self.cursor, self.batch]),
            **{field: slots[field] for field in SLOT.names},
            "working": self.working_array[: self.working_size],
            "memory": self.memory_array[: self.used],
        }

    def restore(self, saved):
        """Take back the arrays of `state`."""
        self.forget()
        self.cursor, self.batch = map(int, saved["batch"])
        self.reserve(max(len(saved["piece"]), len(self.slots_array)))
        self.used, self.working_size = len(saved["piece"]), len(saved["working"])
        for field in SLOT.names:
            self.slots_array[field][: self.used] = saved[field]
        self.slot_of_array[self.slots_array["piece"][: self.used]] = np.arange(self.used)
        self.working_array[: self.working_size] = saved["working"]
        self.memory_array[: self.used] = saved["memory"].reshape(self.used, 3 * self.width)


cdef class RowMultipliers(Multipliers):
    """For functions of a_r . x, whose multiplier is a number times a_r."""

    cdef Matrix matrix
    cdef Penalty penalty

    def __init__(self, Operator operator, key):
        Multipliers.__init__(self, operator, 1, key)
        self.matrix, self.penalty = operator.matrix, operator.penalty

    cdef bint would_move(self, Py_ssize_t piece, const double* x) except -1:
        return self.penalty.multiplier(piece, row_dot(self.matrix, piece, x), 1, 0) != 0

    cdef bint visit(self, Py_ssize_t slot, Sweep* sweep) except -1:
        cdef Py_ssize_t row = self.slots[slot].piece
        cdef double* g = self.memory + 3 * slot
        cdef double step = sweep.step * self.matrix.squares[row], new, change
        if step == 0:
            g[0] = self.penalty.slope(row, 0)
            return False
        new = self.penalty.multiplier(row, row_dot(self.matrix, row, sweep.x) + step * g[0], step, g[0])
        change = new - g[0]
        if change == 0:
            return not self.penalty.is_settled(row, new)
        add_row(self.matrix, row, -sweep.step * change, sweep.x)
        g[0] = new
        g[2] += sweep.age * change
        sweep.squared_move += sweep.step * step * change * change
        return True

    cdef void prefetch_piece(self, Py_ssize_t piece) noexcept:
        prefetch_row(self.matrix, piece)

    cdef void prefetch_index(self, Py_ssize_t piece) noexcept:
        if self.matrix.starts != NULL:
            prefetch(self.matrix.starts + piece, 1)
        prefetch(self.matrix.squares + piece, 1)
        self.penalty.prefetch_row(piece)

    cdef double squared_unit(self, Py_ssize_t slot) noexcept:
        return self.matrix.squares[self.slots[slot].piece]

    cdef double slot_offset(self, Py_ssize_t slot) noexcept:
        return -self.penalty.conjugate(self.slots[slot].piece, self.memory[3 * slot])

    cdef void add_slot(self, Py_ssize_t slot, double* total) noexcept:
        if self.memory[3 * slot] != 0:
            add_row(self.matrix, self.slots[slot].piece, self.memory[3 * slot], total)

    cdef void add_slot_with_sizes(self, Py_ssize_t slot, double* total, double* sizes) noexcept:
        if self.memory[3 * slot] != 0:
            add_row_with_sizes(self.matrix, self.slots[slot].piece, self.memory[3 * slot], total, sizes)


cdef class VectorMultipliers(Multipliers):
    """For a whole objective term, or for sets of any shape, whose multiplier is a vector."""

    cdef object before_array
    cdef double* before

    def __init__(self, Operator operator, key):
        Multipliers.__init__(self, operator, operator.d, key)
        self.before_array = aligned_zeros(self.d)
        self.before = doubles(self.before_array)

    cdef bint would_move(self, Py_ssize_t piece, const double* x) except -1:
        return not self.of_sets or (<Sets> self.operator).measure_distance(piece, x) != 0

    cdef bint visit(self, Py_ssize_t slot, Sweep* sweep) except -1:
        cdef double* g = self.memory + 3 * self.d * slot
        cdef bint active = True, was_idle = self.of_sets and 0 < self.slots[slot].patience < PATIENCE
        # A set that was idle at its last visit has no multiplier to undo.
        if was_idle and not self.would_move(self.slots[slot].piece, sweep.x):
            return False
        undo(sweep.x, self.before, g, sweep.step, self.d)
        if self.of_sets:
            active = (<Sets> self.operator).apply_projection(self.slots[slot].piece, sweep.x)
        else:
            (<Objective> self.operator).apply_prox(sweep.x, sweep.step)
        sweep.squared_move += record(g, g + 2 * self.d, self.before, sweep.x, 1 / sweep.step, sweep.age, self.d)
        if not active:
            clear(g, self.d)
            self.slots[slot].offset = 0
        elif sweep.certify:
            self.slots[slot].offset = -dot(g, sweep.x, self.d)
            if not self.of_sets:
                self.slots[slot].offset += (<Objective> self.operator).evaluate(sweep.x)
        return active

    cdef void prefetch_piece(self, Py_ssize_t piece) noexcept:
        if self.of_sets:
            (<Sets> self.operator).prefetch_set(piece)


cdef inline Py_ssize_t run_length(Py_ssize_t count) noexcept:
    """Pieces too many for the cache are shuffled in runs of neighbours, which memory delivers far faster."""
    return 32 if count > 4096 else 1


cdef wide_loop undo(double* x, double* before, const double* g, double step, Py_ssize_t d) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        before[j] = x[j]
        x[j] += step * g[j]


cdef bint is_zero(const double* x, Py_ssize_t n) noexcept:
    cdef Py_ssize_t j
    for j in range(n):
        if x[j] != 0:
            return False
    return True


cdef object grown(array, Py_ssize_t length):
    longer = np.zeros(length, array.dtype)
    longer[: len(array)] = array
    return longer


cdef bint settle(list parts, Sweep* sweep, double tolerance) except -1:
    """Sweep until visiting every piece moves x by a relative `tolerance` at most, and say whether it came to that."""
    cdef Multipliers part
    cdef double scale = dot(sweep.x, sweep.x, (<Multipliers> parts[0]).d) if parts else 0
    cdef Py_ssize_t sweeps = 0, visits = 0
    cdef bint still = True, everything
    while sweeps < 100 or (sweeps < MOST_SWEEPS and visits < MOST_VISITS):
        everything = still or sweeps % 256 == 0
        sweeps, sweep.key, sweep.squared_move = sweeps + 1, sweep.key + 1, 0
        for part in parts:
            visits += part.operator.pieces if everything else part.working_size
            part.sweep_working_set(sweep)
            if everything:
                part.sweep_batch(sweep, part.operator.pieces)
        scale = max(scale, sweep.squared_move)
        still = not sweep.squared_move > tolerance * tolerance * scale
        if still and everything:
            return True
        PyErr_CheckSignals()
    return False


cdef Multipliers multipliers_for(Operator operator, uint64_t key):
    return VectorMultipliers(operator, key) if operator.matrix is None else RowMultipliers(operator, key)
