"""One user's problem as a smooth part, an L1 norm and bounds."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.records import Max, Min, Sum, combined
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.objectives.likelihoods import Likelihood, Taylor


class Separable(NamedTuple):
    """Vectors, which the monitor gets once."""

    l1: Sum = 0.0
    convexity: Sum = 0.0  # of the quadratic terms
    asymptotes: Max = 0.0  # 1 if a loss can tend to its floor without reaching it
    lower: Max = -math.inf
    upper: Min = math.inf
    start: Sum = 0.0


class Parts:
    def __init__(self, problem: LocalProblem) -> None:
        self.likelihoods: list[Likelihood] = []
        self.quadratics, found = [], [Separable(start=problem.start)]
        for term in problem.terms:
            if likelihood := getattr(term, "_likelihood", lambda: None)():
                self.likelihoods.append(likelihood)
                found.append(Separable(asymptotes=float(likelihood.has_asymptotes)))
            elif term._kind == "l1" and not term._parameters["center"].any():
                found.append(Separable(l1=term._parameters["weights"]))
            elif (split := term._split()) and split.rows is None:
                self.quadratics.append((term, split.Q))
                found.append(Separable(convexity=0.0 if split.Q is None else _diagonal(split.Q)))
            else:
                raise _refusal(problem, term._type_name(), "is neither smooth nor an L1 norm about 0")
        for sets in problem.families:
            if sets._kind != "box":
                raise _refusal(problem, sets._type_name(), "is no Box")
            found.append(Separable()._replace(**dict(zip(("lower", "upper"), sets._bounds(), strict=True))))
        self.separable = combined(found)

    def taylor(self, x: Array) -> Taylor:
        """Of the smooth part."""
        own = [likelihood.taylor(x) for likelihood in self.likelihoods]
        for term, Q in self.quadratics:
            own.append(Taylor(term.value(x), term.subgradient(x), np.zeros(()) if Q is None else arrays.dense(Q)))
        return added(own, len(x))


def _diagonal(Q: Array | arrays.Sparse) -> Array:
    Q = arrays.sparse(Q)
    return Q.column_sums(Q.data * (Q.entry_rows() == Q.indices))


def _refusal(problem: LocalProblem, name: str, cause: str) -> InputError:
    return InputError(
        f"the newton method does not apply, because user {problem.index}'s {name} {cause}; use the primal-dual method"
    )


def added(expansions: Iterable[Taylor], dimension: int) -> Taylor:
    value, gradient, hessian = 0.0, np.zeros(dimension), np.zeros((dimension, dimension))
    for own in expansions:
        value, gradient, hessian = value + own.value, gradient + own.gradient, hessian + own.hessian
    return Taylor(value, gradient, hessian)
