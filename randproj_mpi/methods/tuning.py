"""The schedule of reviews, and what the primal-dual method changes at them.

The constants were chosen on the problems of benchmarks/accuracy.py and benchmarks/optima.py together.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from randproj_mpi.methods.stopping import Evidence, Observation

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
    first_gap: float = 0.0
    last_gap: float = 0.0
    smallest_step: float = 1e100  # so far
    largest_step: float = 1e100  # allowed

    def advise(self, k: int, seen: Observation, residual: float, step: float, adapt_step: bool) -> Advice:
        evidence, rounds, self.reviewed_at = seen.evidence, k - self.reviewed_at, k
        if residual < self.best_residual:
            self.best_residual, self.best_at = residual, k
        # With too large a step the sweeps fall so far short of the prox that the iterates blow up. That
        # looks like progress to the balancing rule, so it needs a ceiling.
        gap = seen.objective - evidence.bound
        self.first_gap = self.first_gap or max(gap, abs(seen.objective))
        widening, self.last_gap = gap > max(3 * self.first_gap, self.last_gap, abs(seen.objective) / 2), gap
        self.smallest_step = min(self.smallest_step, step)
        blowing_up = widening and step > 1e3 * self.smallest_step
        self.largest_step = step / 100 if blowing_up else min(1.5 * self.largest_step, 1e100)
        # The mean state is nearer to a fixed point than the latest when the iterates go round in circles.
        mean_move = (evidence.moved + step * step * evidence.dual_moved) / rounds**2
        return Advice(
            step=max(min(_balanced(evidence, step), self.largest_step), 1e-100) if adapt_step else step,
            average=mean_move < evidence.moving + step * step * evidence.dual_moving,
            # Over-relaxing a prox that is far from exact can make the residuals grow.
            cautious=blowing_up or k > 2 * self.best_at + 200,
        )


def _balanced(evidence: Evidence, step: float) -> float:
    """Half way, in the logarithm, to the step that weighs the two distances gone equally (as in PDLP)."""
    if not evidence.dual_moved > 0:
        return step * _LARGEST_CHANGE if evidence.moved > 0 else step
    change = math.sqrt(_STEP_BIAS * math.sqrt(evidence.moved / evidence.dual_moved) / step)
    return step * min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
