"""One user's state and its part of a round."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from randproj_mpi.constraints.cones cimport Cones
from randproj_mpi.kernels.matrix cimport Matrix, add_row_sizes, row_dot, row_terms
from randproj_mpi.kernels.operators cimport Objective, Sets
from randproj_mpi.kernels.penalties cimport Interval
from randproj_mpi.kernels.vectors cimport address, clip, copy, dot, doubles, larger, magnitude, smaller

from randproj_mpi.kernels import arrays
from randproj_mpi.methods.statistics import DualSide, Measures

cdef double ROUNDING = arrays.ROUNDING


cdef class Rows:
    def __init__(self, block, number):
        self.number, self.first, self.end, self.pieces = number, block.rows.start, block.rows.stop, len(block.firsts)
        self.edges, self.firsts = <int64_t*> address(block.edges), <int64_t*> address(block.firsts)
        self.penalty, self.operator, self.of_sets = block.penalty, block.operator, isinstance(block.operator, Sets)
        self.of_cones = isinstance(block.operator, Cones)


cdef class Subproblem:
    def __init__(self, model, scales, caps, start, latest_pattern):
        """With `caps` on the multipliers, each set gives way to that many times the distance from it."""
        G, Q = model.G, model.Q
        self.model, self.G = model, Matrix.unmeasured(G)
        rows, by_column = G.entry_rows(), np.argsort(G.indices, kind="stable")
        self.times_G = Entries(rows[by_column], G.indices[by_column], G.data[by_column])
        self.times_G_transposed = Entries(G.indices, rows, G.data)
        self.times_Q = Entries(Q.indices, Q.entry_rows(), Q.data)
        self.blocks = [Rows(block, number) for number, block in enumerate(model.blocks)]
        self.n, self.m, self.ties = model.size, self.G.rows, len(model.tie_variables)
        self.system, self.objective = System(model, latest_pattern), model.problem.objective
        lengths = {
            **dict.fromkeys(("z", "z0", "z_next", "reflected"), self.n + self.ties),
            **dict.fromkeys(("y", "y0", "y_next", "rho", "inverse_rho", "root_rho"), self.m + self.ties),
            **dict.fromkeys(("diagonal", "residual", "terms", "scales", "scratch", "work", "units"), self.n),
            "offsets": len(self.blocks),
            "step": self.n + self.m + 2 * self.ties,
        }
        self.arrays = own = {name: np.zeros(length) for name, length in lengths.items()}
        self.z, self.z0, self.z_next = doubles(own["z"]), doubles(own["z0"]), doubles(own["z_next"])
        self.y, self.y0, self.y_next = doubles(own["y"]), doubles(own["y0"]), doubles(own["y_next"])
        self.rho, self.diagonal = doubles(own["rho"]), doubles(own["diagonal"])
        self.residual, self.terms, self.scales = doubles(own["residual"]), doubles(own["terms"]), doubles(own["scales"])
        self.scratch, self.work, self.units = doubles(own["scratch"]), doubles(own["work"]), doubles(own["units"])
        self.reflected, self.step = doubles(own["reflected"]), doubles(own["step"])
        self.offsets = doubles(own["offsets"])
        own["scales"][:], own["caps"] = scales, caps
        self.caps = <double*> NULL if caps is None else doubles(caps)
        self.start_at(start)
        self.c, self.lower, self.upper = doubles(model.c), doubles(model.lower), doubles(model.upper)
        self.curvature, self.widths = doubles(model.curvature), doubles(model.widths)
        self.inverse_rho, self.root_rho = doubles(own["inverse_rho"]), doubles(own["root_rho"])
        self.tie_variables = <int64_t*> address(model.tie_variables)

    def start_at(self, z):
        """It keeps the magnitude of the largest entry, in scaled units and in its own."""
        own = self.arrays
        own["z"][:] = own["z0"][:] = own["z_next"][:] = z
        own["start_lengths"] = arrays.magnitudes([abs(z[: self.n] / own["scales"]).max(), abs(z[: self.n]).max()])

    cdef void factorise(self) noexcept:
        """Once `rho` and `diagonal` have been set."""
        cdef Py_ssize_t row
        for row in range(self.m + self.ties):
            self.inverse_rho[row], self.root_rho[row] = 1 / self.rho[row], sqrt(self.rho[row])
        self.system.factorise(self.rho, self.diagonal)

    # A round.

    cdef void add_slopes(self, const double* z, const double* y, double* total) noexcept:
        """total = c + Q z + G^T y, ties included."""
        cdef Py_ssize_t row
        copy(total, self.c, self.n)
        self.times_Q.add_products(z, total)
        self.times_G_transposed.add_products(y, total)
        for row in range(self.ties):
            total[self.tie_variables[row]] += y[self.m + row]

    cdef void solve(self, double* outgoing) noexcept:
        """The first line of the round, which leaves 2 z+ - z in `reflected`."""
        cdef Py_ssize_t j
        self.add_slopes(self.z, self.y, self.scratch)
        self.system.solve(self.scratch)
        for j in range(self.n):
            self.reflected[j] = self.z[j] - 2 * self.scratch[j]
        for j in range(self.ties):
            outgoing[j] = self.reflected[self.tie_variables[j]]

    cdef int update_multipliers(self, const double* incoming, bint measured) except -1:
        """The second line. Both ends of a tie do the same sums, so their multipliers are exact opposites."""
        cdef Rows block
        cdef Py_ssize_t row, j
        copy(self.reflected + self.n, incoming, self.ties)
        for j in range(self.n + self.ties):
            self.z_next[j] = 0.5 * (self.reflected[j] + self.z[j])
        for row in range(self.m):
            self.y_next[row] = self.inverse_rho[row] * self.y[row]
        self.times_G.add_products(self.reflected, self.y_next)
        for block in self.blocks:
            if block.penalty is None:
                if measured:
                    self.offsets[block.number] = 0
                for j in range(block.pieces):
                    update_piece(self, block, j, measured)
                continue
            update_rows(self, block)
            if self.caps != NULL:
                for row in range(block.first, block.end):
                    self.y_next[row] = clip(self.y_next[row], -self.caps[row], self.caps[row])
        for j in range(self.ties):
            row = self.m + j
            self.y_next[row] = self.y[row] + self.rho[row] * (self.reflected[self.tie_variables[j]] - incoming[j])
        return 0

    cdef void advance(self, double age) noexcept:
        """The third line."""
        cdef double share = 1 / (age + 1)
        cdef Py_ssize_t j
        for j in range(self.n + self.ties):
            self.z[j] = self.reflected[j] + share * (self.z0[j] - self.reflected[j])
        for j in range(self.m + self.ties):
            self.y[j] = 2 * self.y_next[j] - self.y[j]
            self.y[j] += share * (self.y0[j] - self.y[j])

    cdef double squared_step(self) noexcept:
        """This user's part of the squared length of (z+, y+) - (z, y), in the norm in which rounds do not expand.

        It leaves that step in `step`, in coordinates in which the norm is Euclidean.
        """
        cdef double dy, root, theirs
        cdef double* dz = self.scratch
        cdef double* spare = self.work
        cdef double* of_rows = self.step + self.n
        cdef Py_ssize_t j, row, ghost
        for j in range(self.n):
            dz[j], spare[j] = self.z_next[j] - self.z[j], self.diagonal[j]
        for row in range(self.m):
            of_rows[row] = self.inverse_rho[row] * (self.y[row] - self.y_next[row])
        self.times_G.add_products(dz, of_rows)
        for row in range(self.m):
            of_rows[row] *= -self.root_rho[row]
        for row in range(self.m, self.m + self.ties):
            j, ghost = self.tie_variables[row - self.m], self.n + row - self.m
            theirs = self.z_next[ghost] - self.z[ghost]
            root, dy = sqrt(0.5 * self.rho[row]), self.y_next[row] - self.y[row]
            of_rows[row], of_rows[row + self.ties] = 0.5 * dy / root - root * (dz[j] - theirs), root * (dz[j] + theirs)
            spare[j] -= 2 * self.rho[row]
        for j in range(self.n):
            self.step[j] = sqrt(larger(0, spare[j])) * dz[j]
        return dot(self.step, self.step, self.n + self.m + 2 * self.ties)

    # What is measured at (z+, y+).

    def distances(self, moves):
        """Fill in the weighted squares of each row's and tie's primal and dual moves since the restart. Return sums.

        A move is never taken for less than its rounding, so that the weights do not chase noise.
        """
        cdef double* of_z = doubles(moves)
        cdef double* of_y = of_z + self.m + self.ties
        cdef double* dz = self.scratch
        cdef double* sizes = self.work
        cdef double all_primal = 0, all_dual = 0, move, noise, ghost
        cdef Py_ssize_t j, row
        for j in range(self.n):
            dz[j], sizes[j] = self.z_next[j] - self.z0[j], ROUNDING * fabs(self.z_next[j])
            all_primal += self.diagonal[j] * (dz[j] * dz[j] + sizes[j] * sizes[j])
        for row in range(self.m + self.ties):
            move, noise = self.y_next[row] - self.y0[row], ROUNDING * self.y_next[row]
            of_y[row] = (move * move + noise * noise) * self.inverse_rho[row]
            if row < self.m:
                move, noise = row_dot(self.G, row, dz), row_terms(self.G, row, sizes)
                of_z[row] = self.rho[row] * (move * move + noise * noise)
                all_primal, all_dual = all_primal + of_z[row], all_dual + of_y[row]
            else:
                j, ghost = self.tie_variables[row - self.m], self.z_next[self.n + row - self.m]
                move, noise = ghost - self.z0[self.n + row - self.m], sizes[j] + ROUNDING * fabs(ghost)
                of_z[row] = 2 * self.rho[row] * ((dz[j] * dz[j] + move * move) + noise * noise)
                all_dual += 0.5 * of_y[row]
        return all_primal, all_dual

    def conflict(self):
        """With caps: the largest multiplier as a share of its cap, the dual objective, and the size of its terms."""
        cdef double fullest = 0, value = 0, size = 0, length, term
        cdef Rows block
        cdef Py_ssize_t row, piece
        for block in self.blocks if self.caps != NULL else ():
            value, size = value + self.offsets[block.number], size + fabs(self.offsets[block.number])
            for piece in range(block.pieces):
                row = block.edges[piece]
                length = sqrt(dot(self.y_next + row, self.y_next + row, block.edges[piece + 1] - row))
                fullest = larger(fullest, length / self.caps[row])
            for row in range(block.first, block.first if block.penalty is None else block.end):
                term = block.penalty.conjugate(row - block.first, self.y_next[row])
                fullest = larger(fullest, fabs(self.y_next[row]) / self.caps[row])
                value, size = value - term, size + fabs(term)
        return fullest, value, size

    def objective_at_z(self, nudges):
        """After `measure`: its value, how much that changes when z is nudged by its rounding, and the largest entry."""
        cdef const double* by = doubles(nudges)
        cdef double value = self.objective.evaluate(self.z_next), largest = 0, noise, size
        cdef Py_ssize_t j
        for j in range(self.n):
            size = fabs(self.z_next[j])
            largest = size if size > largest or size != size else largest
            self.scratch[j] = self.z_next[j] + by[j] * (size + self.units[j])
        noise = fabs(self.objective.evaluate(self.scratch) - value)
        return value, noise if noise < INFINITY else 0, largest

    def measure(self, double step):
        """Its `Measures`. This also leaves the dual residual, the sizes of its terms, and units.

        A unit is a length for a coordinate that tends to 0: the largest of z, the start and a step along c, in
        scaled units, and up to 1 in either units.
        """
        cdef const double* z = self.z_next
        cdef const double* y = self.y_next
        cdef double* sizes = self.scratch
        cdef double* pulls = self.work
        cdef double tangents = 0, worst = 0, largest = 0, work = 0, force = 0, length = 0, product, bound, apart
        cdef Rows block
        cdef Py_ssize_t j, row
        self.add_slopes(z, y, self.residual)
        length, start = self.arrays["start_lengths"]
        for j in range(self.n):
            length = larger(length, larger(fabs(z[j]) / self.scales[j], step * fabs(self.c[j]) * self.scales[j]))
        copy(self.terms, self.c, self.n)
        self.times_Q.add_products(z, self.terms)
        for j in range(self.n):
            self.units[j] = smaller(1, smaller(1, length) * self.scales[j])
            sizes[j], pulls[j] = fabs(z[j]), 0
            self.terms[j] = fabs(self.terms[j])
            work, force = work + self.terms[j] * sizes[j], force + self.terms[j] * self.units[j]
        for term in self.model.smooth_terms:
            tangents += (<Objective> term).evaluate(z)
        self.height = fabs(tangents)
        for block in self.blocks:
            tangents += self.offsets[block.number]
            for row in range(block.first, block.end):
                product = row_dot(self.G, row, z)
                if y[row] != 0:
                    add_row_sizes(self.G, row, y[row], self.terms)
                    tangents += y[row] * product
                    if not block.of_sets:
                        work += fabs(y[row]) * row_terms(self.G, row, sizes)
                        force += fabs(y[row]) * row_terms(self.G, row, self.units)
                if block.penalty is not None:
                    tangents -= block.penalty.conjugate(row - block.first, y[row])
                bound = clip(product, self.lower[row], self.upper[row])
                if bound != product:
                    worst = larger(worst, fabs(product - bound) / (row_terms(self.G, row, sizes) + 1))
        for row in range(self.ties):
            j = self.tie_variables[row]
            apart = z[j] - z[self.n + row]
            pulls[j] += y[self.m + row]
            tangents += 0.5 * y[self.m + row] * apart
            worst = larger(worst, 0.5 * fabs(apart) / (sizes[j] + 1))
        for j in range(self.n):
            # The ties count as one term: any amount may go round a cycle of them, and that is no force.
            self.terms[j] += fabs(pulls[j])
            largest = larger(largest, self.slope_scale(j) * self.scales[j])
        return Measures(tangents, worst, magnitude(largest), work, force, start)

    cdef double slope_scale(self, Py_ssize_t j) noexcept:
        """At the bottom of a parabola the terms vanish, and this is the slope where it has risen by its own value."""
        return self.terms[j] + sqrt(self.curvature[j] * self.height)

    def dual_side(self, double borrowed, double tol, double atol):
        """After `measure`, its `DualSide`.

        Without a constant cost, a coordinate's terms may all tend to 0. It borrows that scale, in scaled units.
        """
        cdef double worst = 0, worth = 0, on_loan = 0, bounded = 0, unbounded = 0, clear_of_noise = 0
        cdef double excess, loan, share
        cdef double* sizes = self.scratch
        cdef double* noise = self.work
        cdef Py_ssize_t j, row
        # The weights magnify the rounding of z into the multipliers.
        for j in range(self.n):
            sizes[j] = ROUNDING * fabs(self.z_next[j])
            noise[j] = self.diagonal[j] * sizes[j]
        for row in range(self.m):
            if self.y_next[row] != 0:
                add_row_sizes(self.G, row, self.rho[row] * row_terms(self.G, row, sizes), noise)
        for j in range(self.n):
            worth += self.residual[j] * self.z_next[j]
            excess = fabs(self.residual[j]) - ROUNDING * (self.terms[j] + fabs(self.c[j])) - atol
            if excess <= 0:
                continue
            loan = borrowed / self.scales[j] if self.c[j] == 0 or self.curvature[j] > 0 else 0
            share = excess / (self.slope_scale(j) + loan)
            worst = larger(worst, share)
            if excess > noise[j]:
                clear_of_noise = larger(clear_of_noise, share)
            if excess > tol * self.slope_scale(j):
                on_loan += excess * fabs(self.z_next[j])
            if self.widths[j] < INFINITY:
                bounded += excess * self.widths[j]
            else:
                unbounded = larger(unbounded, share)
        return DualSide(worst, clear_of_noise, worth, on_loan, bounded, unbounded)

    def tangents(self):
        cdef Rows block
        return [
            (block.operator, self.offsets[block.number], self.arrays["y_next"][block.first : block.end].copy())
            for block in self.blocks
            if block.penalty is None and not block.of_sets
        ]


cdef void update_rows(Subproblem own, Rows block) noexcept:
    """`y_next` comes in holding the targets G (2 z+ - z) + y / rho."""
    cdef double* targets = own.y_next
    cdef const double* steps = own.inverse_rho
    cdef Py_ssize_t row
    if type(block.penalty) is Interval:  # the usual case, in a form that uses vector instructions
        for row in range(block.first, block.end):
            targets[row] = own.rho[row] * (targets[row] - clip(targets[row], own.lower[row], own.upper[row]))
    else:
        for row in range(block.first, block.end):
            targets[row] = block.penalty.multiplier(row - block.first, targets[row], steps[row], own.y[row])


cdef int update_piece(Subproblem own, Rows block, Py_ssize_t piece, bint measured) except -1:
    """Moreau's identity: y+ = rho (t - prox of g / rho at t), with t = 2 z+ - z + y / rho."""
    cdef Py_ssize_t row = block.edges[piece], length = block.edges[piece + 1] - row, first = block.firsts[piece], j
    cdef const double* rho = own.rho + row
    cdef double size, value
    cdef double* target = own.y_next + row
    cdef double* point = own.scratch + first
    for j in range(length):
        point[j] = target[j]
    if block.of_cones:
        (<Cones> block.operator).project_weighted(piece, point, length, rho)
    elif block.of_sets:
        (<Sets> block.operator).apply_projection(piece, own.scratch)
    else:
        (<Objective> block.operator).apply_prox(point, 1 / rho[0])
    for j in range(length):
        target[j] = rho[j] * (target[j] - point[j])
    if own.caps != NULL and (size := sqrt(dot(target, target, length))) > own.caps[row]:
        for j in range(length):
            target[j] *= own.caps[row] / size
    if measured:
        value = 0 if block.of_sets else (<Objective> block.operator).evaluate(point)
        own.offsets[block.number] += value - dot(target, point, length)
    return 0
