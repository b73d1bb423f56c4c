"""A CVXPY model as a conic program, and the answer back into its variables and constraints.

It asks CVXPY for the data that SCS would get, and answers as SCS would. SCS itself never runs.
"""

import weakref
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.arrays import ROUNDING, Array, Indices
from randproj_mpi.models.conic import ConicPart, ConicProgram
from randproj_mpi.models.cvxpy_checks import COMPARISONS, text_of
from randproj_mpi.problem import LocalResult, Result, User

_SOLVED, _UNBOUNDED, _INFEASIBLE = 1, -1, -2  # SCS's codes
# For a model's first variable, as long as that lives: each user's last result.
_LAST_RESULTS: dict[int, dict[int, LocalResult]] = {}


class Translation:
    def __init__(self, problem: Any, shared: Mapping[str, Any], couplings: Mapping[str, Any], owner: int) -> None:
        self.problem, self.owner = problem, owner
        # An equation for each shared expression makes CVXPY work out its rows. It is not imposed.
        markers = {name: expression == 0 for name, expression in shared.items()}
        self._whole = _with(problem, [*markers.values(), *couplings.values()])
        self.public = {("shared", name): expression for name, expression in shared.items()}
        self.public |= {("coupling", name): constraint for name, constraint in couplings.items()}
        shared_sizes: Counter[int] = Counter()
        for expression in shared.values():
            shared_sizes.update({variable.id: expression.size for variable in expression.variables()})
        self.private_variables = {own.id: own for own in self._whole.variables() if shared_sizes[own.id] < own.size}
        try:
            data, self._chain, self._inverse = self._whole.get_problem_data(cp.SCS, ignore_dpp=True)
        except (ValueError, cp.error.SolverError, cp.error.DCPError) as error:
            raise InputError(f"CVXPY cannot put the model in conic form: {str(error).splitlines()[0]}") from None
        # To invert multipliers that count the rows shows which are whose, and an objective of 0 its constant.
        self._m, self._n = data["A"].shape
        probe = self._inverted(_SOLVED, np.zeros(self._n), np.arange(self._m, dtype=float))

        def rows_of(constraint: Any) -> Indices:
            return np.reshape(probe.dual_vars[constraint.id], constraint.shape, order="F").real.astype(int).ravel()

        self.constraint_of_row = {
            row: (position, entry if constraint.size > 1 else None)
            for position, constraint in enumerate(problem.constraints)
            if isinstance(constraint, COMPARISONS)
            for entry, row in enumerate(rows_of(constraint).tolist())
        }
        self._sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
        program = _program(data, self._sense * probe.opt_val)
        shared_rows = {
            _entry_name(name, entry): row
            for name, marker in markers.items()
            for entry, row in zip(np.ndindex(marker.shape), rows_of(marker).tolist(), strict=True)
        }
        coupled_rows = {name: rows_of(constraint) for name, constraint in couplings.items()}
        if len(shared_rows) < sum(marker.size for marker in markers.values()):
            raise InputError("a name in `shared` is also that of an entry of another, such as 'x[0]'; rename one")
        self._settle_constant_rows(program)
        self.part = ConicPart(program, shared_rows, coupled_rows, owner)

    def _settle_constant_rows(self, program: ConicProgram) -> None:
        """A constraint whose variables all have the coefficient 0 holds to rounding, or is refused."""
        constant = [row for row in np.flatnonzero(np.diff(program.A.indptr) == 0) if row in self.constraint_of_row]
        program.b[constant] *= abs(program.b[constant]) > ROUNDING
        for row in constant:
            if program.b[row] != 0 if row < program.zeros else program.b[row] < 0:
                raise InputError(
                    f"constraints[{self.constraint_of_row[row][0]}] is false whatever its variables are; check its data"
                )

    def _inverted(self, code: int, x: Array, y: Array, result: Result | None = None) -> Any:
        effort = {"iter": result.iterations if result else 0, "solve_time": 1e3 * result.seconds if result else 0}
        info = {"status_val": code, "pobj": 0.0, "setup_time": 0.0, **effort}
        return self._chain.invert({"x": x, "y": y, "info": info}, self._inverse)

    def last_results(self) -> dict[int, LocalResult]:
        anchor = next(iter(self.problem.variables()), self.problem)
        if id(anchor) not in _LAST_RESULTS:
            weakref.finalize(anchor, _LAST_RESULTS.pop, id(anchor))
        return _LAST_RESULTS.setdefault(id(anchor), {})

    def take(self, result: Result) -> None:
        self.last_results()[self.owner] = result.local[self.owner]
        x, y = self.part.answer(result, self.owner)
        code = {"infeasible": _INFEASIBLE, "diverged": _UNBOUNDED}.get(result.status, _SOLVED)
        if result.status == "diverged" and not result.certificate:
            for variable in self._whole.variables():
                variable.value = None
            return
        solution = self._inverted(code, x, np.zeros(self._m) if y is None else y, result)
        if code == _SOLVED and result.status != "converged":
            solution.status = cp.USER_LIMIT
        if y is None or code == _UNBOUNDED:
            solution.dual_vars = {}
        self._whole.unpack(solution)
        self.problem.unpack(solution)
        if code == _SOLVED and not np.isfinite(self.problem.value):
            # x lies a rounding outside an atom's domain. CVXPY offers no way to set the value but this.
            self.problem._value = self._sense * sum(term.value(result.local[self.owner].x) for term in self.part.terms)


def _with(problem: Any, more: list[Any]) -> Any:
    whole = cp.Problem(problem.objective, [*problem.constraints, *more])
    # CVXPY gives no data for a problem without a variable or a constraint.
    return whole if whole.variables() and whole.constraints else _with(whole, [cp.Variable() == 0])


def _entry_name(name: str, entry: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, entry))}]" if entry else name


def _program(data: dict[str, Any], constant: float) -> ConicProgram:
    A, dims = scipy.sparse.csr_array(data["A"]), data["dims"]
    A.eliminate_zeros()
    P = scipy.sparse.csr_array(data.get("P", (A.shape[1], A.shape[1])), dtype=float)
    if not all(np.isfinite(part).all() for part in (A.data, P.data, data["c"])) or np.isnan(data["b"]).any():
        raise InputError("the model's data holds a NaN or an infinite coefficient; check its constants and parameters")
    cones = dims.zero, dims.nonneg, dims.soc, dims.psd, dims.exp, list(dims.p3d)
    return ConicProgram(P, data["c"], constant, A, data["b"].copy(), *cones)


@dataclass(frozen=True, eq=False)
class TranslatedUser(User):
    translation: Translation = field(kw_only=True)

    @classmethod
    def of(cls, translation: Translation) -> "TranslatedUser":
        part = translation.part
        return cls(
            part.terms, part.families, variables=part.variables, couplings=part.couplings, translation=translation
        )

    def _shared_expressions(self) -> dict[tuple[str, str], tuple[tuple[int, ...], str]]:
        return {what: (part.shape, text_of(part)) for what, part in self.translation.public.items()}

    def _cautions(self, others: list[User]) -> list[str]:
        own = self.translation
        return [
            f"users {other.translation.owner} and {own.owner} both use the CVXPY variable {variable.name()}, but each "
            "has a private copy, and its .value is the later one's; name it in `shared`, or give each user its own"
            for other in others
            if isinstance(other, TranslatedUser)
            for key, variable in own.private_variables.items()
            if key in other.translation.private_variables
        ]

    def _place(self, family: int, index: int) -> dict[str, Any]:
        row = -1 if family else int(self.translation.part.rows[index])
        position, entry = self.translation.constraint_of_row.get(row, (None, None))
        return {"constraint": position} | ({} if entry is None else {"entry": entry})

    def _last_result(self) -> LocalResult | None:
        return self.translation.last_results().get(self.translation.owner)

    def _take(self, result: Result) -> None:
        self.translation.take(result)
