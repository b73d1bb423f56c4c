"""A conic program as one user's operators, and that user's answer as the program's."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from randproj_mpi.constraints.cones import SecondOrderCones
from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.constraints.semidefinite import SemidefiniteCones
from randproj_mpi.constraints.three_dimensional import ExponentialCones, PowerCones
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.objectives.constant import Constant
from randproj_mpi.objectives.quadratic import Quadratic
from randproj_mpi.objectives.separable import Linear
from randproj_mpi.problem import Coupling, Result


class ConicProgram(NamedTuple):
    """Minimise x . P x / 2 + c . x + constant, with b - A x in a product of cones, in the order of these fields."""

    P: Any
    c: Array
    constant: float
    A: Any
    b: Array
    zeros: int
    nonnegatives: int
    second_order: list[int]  # the cones' lengths
    semidefinite: list[int]  # the matrices' orders
    exponential: int
    powers: list[float]


class ConicPart:
    """The user's variables are the shared entries in order, then the rest of x, then the cones' slacks.

    `shared` has for each name the row among the zeros whose A x - b it stands for, and `coupled` each coupling's rows.
    Neither kind of row binds the user alone.
    """

    def __init__(self, program: ConicProgram, shared: dict[str, int], coupled: dict[str, Indices], owner: int) -> None:
        self._coupled, (m, n) = coupled, program.A.shape
        self._rotation, rotated = _rotation(program)
        program = program._replace(A=self._rotation @ program.A, b=self._rotation @ program.b)
        program.A.eliminate_zeros()
        names, defining_rows = _shared_columns(program, shared)
        first_cone, first_slack = program.zeros + program.nonnegatives, n + len(defining_rows)
        identity = scipy.sparse.eye_array(m, format="csc")
        A = scipy.sparse.hstack([program.A, -identity[:, defining_rows], identity[:, first_cone:]], format="csr")
        order = np.array([*names, *(column for column in range(A.shape[1]) if column not in names)])
        A, self._places = A[:, order], np.argsort(order)[:n]
        is_kept = np.ones(m, bool)
        is_kept[np.concatenate([np.array(list(shared.values()), int), *coupled.values()])] = False
        is_kept[defining_rows] = True
        self.rows = np.flatnonzero(is_kept)  # the program's row for each of the first family's
        lower = program.b.copy()
        lower[program.zeros : first_cone] = -np.inf

        self.variables = [names.get(column, f"({owner}, {column})") for column in order.tolist()]
        self.terms = _terms(program, order)
        self.families = [
            Slabs(A[self.rows], lower[self.rows], program.b[self.rows]),
            *_cones(program, first_slack, rotated),
        ]
        self.couplings = [
            Coupling(name, A[rows], program.b[rows], equal=bool(rows[0] < program.zeros))
            for name, rows in coupled.items()
        ]

    def answer(self, result: Result, owner: int) -> tuple[Array, Array | None]:
        """The program's x, and its rows' multipliers if the method has any."""
        own = result.local[owner]
        if not own.multipliers:
            return own.x[self._places], None
        y = np.zeros(self._rotation.shape[0])
        y[self.rows] = own.multipliers[0]
        for name, rows in self._coupled.items():
            y[rows] = result.prices[name]
        return own.x[self._places], self._rotation @ y


def _rotation(program: ConicProgram) -> tuple[Any, Array]:
    """A matrix that is its own inverse, and the second-order cones whose first two rows it turns by 45 degrees.

    CVXPY writes |w|^2 <= u v with the rows u + v and u - v. Turned back, u and v can have weights of their own.
    """
    A, m, lengths = program.A, program.A.shape[0], np.array(program.second_order, int)
    firsts = program.zeros + program.nonnegatives + np.cumsum(lengths) - lengths
    left, right = (A[firsts + at * (lengths > 2)] for at in range(2))
    rotated = (lengths > 2) & (left.multiply(right) != 0).sum(axis=1).astype(bool)
    rows, diagonal = firsts[rotated], np.ones(m)
    diagonal[rows], diagonal[rows + 1] = np.sqrt(0.5), -np.sqrt(0.5)
    beside = scipy.sparse.csr_array((diagonal[rows], (rows, rows + 1)), (m, m))
    return (scipy.sparse.diags_array(diagonal) + beside + beside.T).tocsr(), 1.0 * rotated


def _shared_columns(program: ConicProgram, shared: dict[str, int]) -> tuple[dict[int, str], list[int]]:
    """The name of each shared column, and the rows that define those beyond x."""
    A, names, defining_rows = program.A, dict[int, str](), list[int]()
    for name, row in shared.items():
        entries = slice(A.indptr[row], A.indptr[row + 1])
        is_a_variable = A.data[entries].tolist() == [1] and program.b[row] == 0
        if is_a_variable and (column := A.indices[entries].item()) not in names:
            names[column] = name
        else:
            names[A.shape[1] + len(defining_rows)] = name
            defining_rows.append(row)
    return names, defining_rows


def _terms(program: ConicProgram, order: Indices) -> list[Objective]:
    c, P = np.pad(program.c, (0, len(order) - len(program.c)))[order], program.P.copy()
    P.resize((len(order), len(order)))
    P = P[order][:, order]
    terms: list[Objective] = [Quadratic((P + P.T) / 2, c) if P.nnz else Linear(c)]
    return [*terms, Constant(program.constant)] if program.constant else terms


def _cones(program: ConicProgram, first: int, rotated: Array) -> list[Sets]:
    families: list[Sets] = []
    kinds: list[tuple[Any, list[int]]] = [
        (lambda edges: SecondOrderCones(edges, rotated), program.second_order),
        (SemidefiniteCones, [order * (order + 1) // 2 for order in program.semidefinite]),
        (ExponentialCones, [3] * program.exponential),
        (lambda edges: PowerCones(edges, program.powers), [3] * len(program.powers)),
    ]
    for kind, lengths in kinds:
        if lengths:
            families.append(kind(np.cumsum([first, *lengths])))
            first += sum(lengths)
    return families
