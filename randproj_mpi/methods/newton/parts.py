"""One user's problem as a smooth part, an L1 norm and bounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.design import Design
from randproj_mpi.kernels.records import Max, Min, Sum, combined
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.methods.newton.curvature import Curvature
from randproj_mpi.objectives.likelihoods import Bernoulli, Likelihood, Poisson, Sums, Taylor

# Beside a wider Hessian, another pass over the rows costs little, and all of a rank's sums at once take much memory.
_NARROW = 128


class Separable(NamedTuple):
    """The monitor gets it once. All but the last two are vectors."""

    l1: Sum = 0.0
    convexity: Sum = 0.0  # of the quadratic terms
    lower: Max = -math.inf
    upper: Min = math.inf
    start: Sum = 0.0
    asymptotes: Max = 0.0  # 1 if a loss can tend to its floor without reaching it
    rows: Sum = 0.0  # of the losses


class Parts:
    def __init__(self, problem: LocalProblem) -> None:
        self.likelihoods: list[Likelihood] = []
        self.quadratics, found = [], [Separable(start=problem.start)]
        for term in problem.terms:
            if likelihood := getattr(term, "_likelihood", lambda: None)():
                self.likelihoods.append(likelihood)
                found.append(Separable(asymptotes=float(likelihood.has_asymptotes), rows=likelihood.design.rows))
            elif term._kind == "l1" and not term._parameters["center"].any():
                found.append(Separable(l1=term._parameters["weights"]))
            elif (split := term._split()) and split.rows is None:
                self.quadratics.append((term, split.Q))
                found.append(Separable(convexity=0.0 if split.Q is None else split.Q.diagonal()))
            else:
                raise _refusal(problem, term._type_name(), "is neither smooth nor an L1 norm about 0")
        for sets in problem.families:
            if sets._kind != "box":
                raise _refusal(problem, sets._type_name(), "is no Box")
            found.append(Separable()._replace(**dict(zip(("lower", "upper"), sets._bounds(), strict=True))))
        self.separable = combined(found)
        self.curvatures = {
            at: Curvature(loss) for at, loss in enumerate(self.likelihoods) if isinstance(loss, Bernoulli | Poisson)
        }

    def wanted(self, x: Array, columns: Indices) -> Iterator[tuple[Likelihood, bool]]:
        """Each loss, and whether to sum its whole Hessian in the same pass, since `sums` is sure to ask for it."""
        is_narrow = len(columns) == len(x) <= _NARROW
        for at, loss in enumerate(self.likelihoods):
            yield loss, is_narrow and (at not in self.curvatures or self.curvatures[at].needs_all_rows(x))

    def sums(self, x: Array, columns: Indices) -> Sums:
        """Of the smooth part, with those columns in the Hessian."""
        sums, is_whole = Sums(len(x), len(columns)), len(columns) == len(x)
        for at, loss in enumerate(self.likelihoods):
            if is_whole and at in self.curvatures:
                sums.add(self.curvatures[at].taylor(x))
            else:
                loss.add_to(sums, x, columns)
        for term, Q in self.quadratics:
            hessian = np.zeros((0, 0)) if Q is None else arrays.dense(Q) if is_whole else _block(Q, columns)
            sums.add(Taylor(term.value(x), term.subgradient(x), hessian))
        return sums


def _block(Q: Array | arrays.Sparse, columns: Indices) -> Array:
    return arrays.dense(Design(arrays.take_rows(Q, columns), False).of_columns(columns).X)


def _refusal(problem: LocalProblem, name: str, cause: str) -> InputError:
    return InputError(
        f"the newton method does not apply, because user {problem.index}'s {name} {cause}; use the primal-dual method"
    )
