"""The schedule of reviews, and what the primal-dual method changes at them.

The constants were chosen on the problems of benchmarks/accuracy.py and benchmarks/optima.py together.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from randproj_mpi.methods.stopping import Evidence

_STEP_BIAS = 1.4
_LARGEST_CHANGE = 10.0


class Advice(NamedTuple):
    step: float
    average: bool = False  # restart from the mean state since the last review
    cautious: bool = False  # no over-relaxation, and more sweeps


def next_review(k: int) -> int:
    """The first review after round k. The schedule depends on nothing else, so neither does the answer."""
    review = 0
    while review <= k:
        review += max(12, review // 6)
    return review


def first_step(objective: float, slope: float, violation: float, users: int) -> float:
    """A length over a user's share of the slope: a guess with the right units, which reviews soon correct."""
    if not slope > 0:
        return 1.0
    step = max(violation, abs(objective) / slope) * users / slope
    return step if 0 < step < math.inf else 1.0


@dataclass
class Tuner:
    reviewed_at: int = 0
    best_residual: float = 1e300
    best_at: int = 0

    def advise(self, k: int, evidence: Evidence, residual: float, step: float, adapt_step: bool) -> Advice:
        rounds, self.reviewed_at = k - self.reviewed_at, k
        if residual < self.best_residual:
            self.best_residual, self.best_at = residual, k
        # The mean state is nearer to a fixed point than the latest when the iterates go round in circles.
        mean_move = (evidence.moved + step * step * evidence.dual_moved) / rounds**2
        return Advice(
            step=_balanced(evidence, step) if adapt_step else step,
            average=mean_move < evidence.moving + step * step * evidence.dual_moving,
            # Over-relaxing a prox that is far from exact can make the residuals grow.
            cautious=k > 2 * self.best_at + 200,
        )


def _balanced(evidence: Evidence, step: float) -> float:
    """Half way, in the logarithm, to the step that weighs the two distances gone equally (as in PDLP)."""
    if not evidence.dual_moved > 0:
        return min(step * _LARGEST_CHANGE, 1e100) if evidence.moved > 0 else step
    change = math.sqrt(_STEP_BIAS * math.sqrt(evidence.moved / evidence.dual_moved) / step)
    return min(max(step * min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE), 1e-100), 1e100)
