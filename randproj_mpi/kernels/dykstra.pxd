from libc.stdint cimport int32_t, uint64_t

from randproj_mpi.kernels.operators cimport Operator


cdef struct Sweep:
    double* x
    double step
    double age  # rounds since the last restart
    uint64_t key  # of the random order
    bint certify  # whether `offset` will be asked for afterwards
    double squared_move  # grows by the squared length of each move


cdef struct Slot:
    Py_ssize_t piece
    Py_ssize_t patience  # idle visits left before it leaves the working set; 0 when it is outside
    double offset


cdef class Multipliers:
    cdef readonly Operator operator
    cdef readonly bint of_sets
    cdef Py_ssize_t d, width, used, working_size, cursor, run, stride, batch
    cdef object slot_of_array, slots_array, working_array, memory_array
    cdef int32_t* slot_of
    cdef Slot* slots
    cdef Py_ssize_t* working
    cdef double* memory

    cdef bint would_move(self, Py_ssize_t piece, const double* x) except -1
    cdef bint visit(self, Py_ssize_t slot, Sweep* sweep) except -1
    cdef void prefetch_piece(self, Py_ssize_t piece) noexcept
    cdef void prefetch_index(self, Py_ssize_t piece) noexcept
    cdef double squared_unit(self, Py_ssize_t slot) noexcept
    cdef double slot_offset(self, Py_ssize_t slot) noexcept
    cdef void add_slot(self, Py_ssize_t slot, double* total) noexcept
    cdef void add_slot_with_sizes(self, Py_ssize_t slot, double* total, double* sizes) noexcept

    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef Py_ssize_t open_slot(self, Py_ssize_t piece) except -1
    cdef void enlist(self, Py_ssize_t slot) noexcept
    cdef int sweep_working_set(self, Sweep* sweep) except -1
    cdef int sweep_batch(self, Sweep* sweep, Py_ssize_t size) except -1
    cdef double offset(self) noexcept
    cdef double norm(self) noexcept
    cdef double squared_change(self) noexcept
    cdef void add_to(self, double* total) noexcept
    cdef void add_with_sizes(self, double* total, double* sizes) noexcept
    cdef int restart(self, double rounds_averaged) except -1
    cdef void forget(self) noexcept


cdef bint settle(list parts, Sweep* sweep, double tolerance) except -1
cdef Multipliers multipliers_for(Operator operator, uint64_t key)
