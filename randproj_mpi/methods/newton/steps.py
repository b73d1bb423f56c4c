"""The monitor's side: where to measure next, and what the sums there show."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import ROUNDING, Array, Indices, inner
from randproj_mpi.kernels.design import one_thread
from randproj_mpi.methods.newton import working_set
from randproj_mpi.methods.newton.parts import Separable
from randproj_mpi.methods.newton.quadratic import minimise
from randproj_mpi.objectives.likelihoods import Sums

# A step must gain this share of what its slope promised, or else it is cut to between the next two shares.
_ARMIJO, _LEAST_CUT, _MOST_CUT = 1e-4, 0.1, 0.5
# Below this share of the objective, a change is rounding. A promise that small stalls if it keeps the second share.
_NOISE, _STALLED = 1e-13, 0.9
# A minimiser may be missing if the promise has fallen to the first share of the objective, or that to the same share
# of the first one; but for this many rounds only linearly, keeping the third share. The last is how far on to try.
_FADED, _SLOW_ROUNDS, _SLOW, _FAR = 1e-10, 3, 0.2, 100
# A coordinate takes no part in a step if it has under this share of the largest move.
_IDLE = 1e-3


class Verdict(NamedTuple):
    """What all ranks learn of the best point."""

    objective: float
    gap: float
    rounding: float  # of the gap
    is_conclusive: float  # whether a small gap would show that the point is optimal
    has_no_minimiser: float

    def optimality(self, atol: float) -> float:
        """The step's length in the Hessian's norm, beside the root of the objective. Its square is the relative gap."""
        excess = self.gap - self.rounding - atol
        return 0.0 if excess <= 0 else math.sqrt(excess / abs(self.objective)) if self.objective else math.inf


@dataclass
class Steps:
    """All of it is saved."""

    x: Array  # the best point so far
    trial: Array  # where the next round measures
    target: Array  # the minimiser of the model at x
    columns: Indices  # of the next round's Hessian
    objective: float = math.inf
    first_objective: float = math.inf
    promise: float = math.inf  # the fall from x to the target along the tangent; the model's is at least half of that
    rounding: float = 0.0  # of the promise
    share: float = 1.0  # of the way to the target, at which the trial lies
    slow_rounds: int = 0
    is_sampled: bool = False  # whether the promise rests on a sample's Hessian
    is_exact: bool = True  # whether the target minimises the model, and over every column that would move from x
    has_no_minimiser: bool = False

    def take(self, sums: Sums, separable: Separable) -> bool:
        """From the sums at the trial, choose the next. Says whether the trial has become x."""
        objective = sums.value + inner(separable.l1, abs(self.trial))
        if self.share > 1:
            self.has_no_minimiser, self.slow_rounds = (
                bool(objective <= self.objective + _NOISE * abs(self.objective)),
                0,
            )
            return self._try(1.0)
        allowed = self.objective - _ARMIJO * self.share * self.promise + _NOISE * abs(self.objective)
        is_finite = math.isfinite(objective) and bool(np.isfinite(sums.triangle).all())
        if self.objective < math.inf and not (is_finite and objective <= allowed):
            # The bottom of the parabola through the two values, with the promised slope.
            rise = objective - self.objective + self.share * self.promise
            cut = self.share * self.promise / (2 * rise) if is_finite and rise > 0 else _LEAST_CUT
            return self._try(self.share * min(max(cut, _LEAST_CUT), _MOST_CUT))
        self.x, self.objective = self.trial, objective if is_finite else math.nan
        if is_finite:
            self._aim(sums, separable)
        return True

    def _try(self, share: float) -> bool:
        self.share, self.trial = share, self.target if share == 1 else self.x + share * (self.target - self.x)
        return False

    def _aim(self, sums: Sums, separable: Separable) -> None:
        x, earlier, columns = self.x, self.promise, self.columns
        g, l1, lower, upper = (own[columns] for own in (sums.gradient, separable.l1, separable.lower, separable.upper))
        self.is_sampled, is_complete = sums.is_sampled, working_set.is_complete(columns, sums.gradient, separable)
        rank = separable.rows + np.count_nonzero(separable.convexity[columns])
        self.target = x.copy()
        with one_thread():
            # While columns are still to enter, the model's exact minimiser would be wasted.
            self.target[columns], is_exact = minimise(
                sums.hessian(), g, x[columns], l1, lower, upper, rank, roughly=not is_complete
            )
        self.is_exact = is_exact and is_complete
        self.columns = working_set.next_columns(x, self.target, sums.gradient, separable)
        move = self.target - x
        slopes = sums.gradient * move + separable.l1 * (abs(self.target) - abs(x))
        self.promise = max(-float(slopes.sum()), 0.0)
        self.first_objective = self.objective if self.first_objective == math.inf else self.first_objective
        # What the rounding of x is worth on the parabola, and that of the promise's own terms.
        of_x = inner(sums.diagonal(), (ROUNDING * x[columns]) ** 2)
        self.rounding = of_x + ROUNDING * inner(abs(sums.gradient), abs(move))
        if _STALLED * earlier <= self.promise <= _NOISE * abs(self.objective):
            self.rounding = self.promise
        self.slow_rounds = self.slow_rounds + 1 if _SLOW * earlier < self.promise < earlier else 0
        far, is_moving = x + _FAR * move, abs(move) > _IDLE * abs(move).max()
        is_held = (separable.l1 > 0) | (separable.convexity > 0) | (far < separable.lower) | (far > separable.upper)
        has_faded = self.promise <= _FADED * abs(self.objective) or 0 <= self.objective <= _FADED * self.first_objective
        is_suspect = self.slow_rounds >= _SLOW_ROUNDS and has_faded and separable.asymptotes
        self._try(_FAR if is_suspect and not (is_held & is_moving).any() else 1.0)
        self.trial = np.clip(self.trial, separable.lower, separable.upper)

    def verdict(self) -> Verdict:
        # Steps that shrink only linearly may be on their way to infinity, however little they promise.
        is_creeping = self.promise > self.rounding and (self.slow_rounds > 0 or self.share > 1)
        # Only an exact target bounds the fall.
        gap = self.promise if self.is_exact else max(self.promise + self.rounding, abs(self.objective))
        is_conclusive = self.is_exact and not (is_creeping or self.is_sampled)
        return Verdict(self.objective, gap, self.rounding, is_conclusive, self.has_no_minimiser)
