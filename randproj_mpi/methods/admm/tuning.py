"""When to restart, the common factor of the weights, and when to search for a conflict. All ranks decide alike.

The constants were chosen on the programs of benchmarks/programs.py, all together.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from randproj_mpi.kernels.records import Max, Sum
from randproj_mpi.methods.admm.extrapolation import MOST_SAMPLES, best_mean
from randproj_mpi.methods.statistics import Statistics, Suspicion

_LEAST_MOVE = 1e-200  # squared; well clear of underflow
LARGEST_CHANGE = 10  # of a weight, at one restart
# After this many changes the weights stay as they are, and the proof of convergence applies.
_MOST_CHANGES = 200
# A common factor that has risen by this much may be chasing a dual ray, which is clear only under fixed weights.
# So they are held until the rounds have grown by the second factor, and the search for a conflict begins.
_LONG_RUN, _HOLD = 1e4, 8
# The same goes for a long fall and a primal ray, if the step has kept the first share. That hold is shorter.
_DRIFTING, _SHORT_HOLD = 0.9, 2
# A sudden fall of the common factor throws z far along any flat direction, and nothing brings it back from there.
_STEEPEST_FALL = 1e-2
# Large weights magnify the rounding of z into the multipliers, whose moves then ask for larger weights still. So when
# the dual error is over this many times the primal, the common factor falls to the second share at least;
# but only so often, since the cause may be another.
_LOPSIDED, _RELIEF, _MOST_RELIEFS = 1e4, 0.3, 12
# Restart when the step has shrunk to the first share; or to the second, and has begun to grow; or when the rounds
# since the last restart are the third share of all.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.6, 0.1
# A restart extrapolates from at least this many samples, if that promises to shorten the step to this share.
_LEAST_SAMPLES, _WORTHWHILE = 3, 0.7
# The search gets this many rounds for each of the main iteration's. It shows a conflict if a multiplier is this near
# its cap. It rests, and ends the hold, when for half of its life and this many rounds it has not, and no multiplier has
# doubled. Its ray is checked whenever its life has grown by the last factor.
_SEARCH_SHARE, _NEAR_CAP, _LEAST_SEARCH, _BETWEEN_CHECKS = 2, 0.5, 100, 1.3
_CLEAR = 1e-11  # of its terms: a dual objective that is no rounding error
# A step of polishing costs several rounds, so a check may take this many, and this many more for each round searched.
_POLISHING_STEPS, _POLISHING_A_ROUND = 300, 0.1
# To check a ray costs as much as hundreds of rounds. So until there have been this many, that waits for the common
# factor to move one way by the second number, as it does when a ray is growing.
_ROUNDS_OF_MANY_CHECKS, _SUSPICIOUS_RUN = 3000, 1e3
# The main iteration's own ray is polished only if it cancels to this share already.
_CLOSE = 1e-4


class Opening(NamedTuple):
    """Squared lengths, in scaled units."""

    costs: Sum
    bounds: Sum


class Progress(NamedTuple):
    """Weighted squares."""

    first_step: Sum  # after the last restart
    last_step: Sum
    primal_since_restart: Sum
    dual_since_restart: Sum
    rows: Sum
    overlaps: Sum  # of the last step with those at the earlier major iterations since the restart
    # Of the search only, and not squared:
    fullest: Max  # the largest multiplier, as a share of its cap
    conflict: Sum  # the dual objective, which ends above 0 only if the sets have no common point
    conflict_size: Sum  # of its terms


def first_common(costs: float, bounds: float) -> float:
    return (1 + math.sqrt(costs)) / (1 + math.sqrt(bounds))


@dataclass
class Tuner:
    common: float = 1.0  # the factor in all weights
    last_step: float = math.inf
    changes: int = 0
    run: float = 1.0  # the product of the latest changes that all went one way
    reliefs: int = 0
    may_hold: bool = True
    holds: int = 0
    held_until: int = 0
    is_climbing: bool = False  # whether the present run has been held, and has gone on rising
    gram: list[list[float]] = field(default_factory=list)  # of the sampled steps

    def review(self, k: int, age: int, progress: Progress) -> list[float] | None:
        """None to go on. Else it is time to restart, and these are the samples' weights, if they are to be used."""
        first, step = math.sqrt(progress.first_step), math.sqrt(progress.last_step)
        earlier, self.last_step = self.last_step, step
        self.gram.append([*progress.overlaps[: len(self.gram)].tolist(), progress.last_step])
        weights, promised = best_mean(self.gram) if len(self.gram) >= _LEAST_SAMPLES else ([], math.inf)
        has_shrunk = min(step, promised) <= _SUFFICIENT * first or earlier < step <= _NECESSARY * first
        is_due = age >= _OVERDUE * k or self._is_in_a_hurry(k) or len(self.gram) > MOST_SAMPLES
        if not (has_shrunk or is_due):
            return None
        self.last_step, self.gram = math.inf, []
        return weights if promised < _WORTHWHILE * step else []

    def _is_in_a_hurry(self, k: int) -> bool:
        """A rise that outlasts its hold has far to go. So it restarts at every chance, and goes at twice the pace."""
        return self.is_climbing and k >= self.held_until and self.changes < _MOST_CHANGES

    def changes_weights(self, k: int, progress: Progress, dual_side_lags: bool) -> bool:
        """If it does, this moves the common factor."""
        primal, dual = progress.primal_since_restart, progress.dual_since_restart
        if self.changes >= _MOST_CHANGES or not _LEAST_MOVE < primal + dual < math.inf:
            return False
        if primal and dual:
            change = max(math.sqrt(math.sqrt(dual / primal)), _STEEPEST_FALL)
        else:
            change = LARGEST_CHANGE if dual else 1 / LARGEST_CHANGE
        if dual_side_lags and change > _RELIEF and self.reliefs < _MOST_RELIEFS:
            change, self.reliefs = _RELIEF, self.reliefs + 1
        if (change > 1) != (self.run > 1):
            self.run, self.held_until, self.is_climbing = 1.0, 0, False
        if k < self.held_until:
            return False
        long_run = _LONG_RUN
        if self._is_in_a_hurry(k):
            long_run, change = long_run**2, min(change**2, max(change, LARGEST_CHANGE))
        self.changes, self.common, self.run = self.changes + 1, self.common * change, self.run * change
        if self.run >= long_run and self.may_hold:
            self.run, self.held_until, self.holds, self.is_climbing = change, _HOLD * k, self.holds + 1, True
        elif self.run <= 1 / _LONG_RUN and self.may_hold and progress.last_step > _DRIFTING**2 * progress.first_step:
            self.run, self.held_until = change, _SHORT_HOLD * k
        return True


def only_the_dual_side_lags(statistics: Statistics) -> bool:
    size = abs(statistics.objective)
    primal = max(statistics.rough_residual * size, abs(statistics.objective - statistics.dual_objective))
    return bool(max(statistics.dual_residual * size, min(statistics.estimated_shortfall, size)) > _LOPSIDED * primal)


def suspicion(
    k: int, age: int, tuner: Tuner, statistics: Statistics, progress: Progress, may_polish: bool
) -> Suspicion:
    """Without a solution the step does not shrink, so a restart comes only when it is overdue."""
    is_stuck, is_long = age >= _OVERDUE * k, k >= _ROUNDS_OF_MANY_CHECKS

    def is_suspicious(run: float) -> bool:
        return is_long or run >= _SUSPICIOUS_RUN or (run > 1 and k < tuner.held_until)

    has_risen, has_fallen = is_suspicious(tuner.run), is_suspicious(1 / tuner.run)
    return Suspicion(
        infeasible=is_stuck and has_risen and not statistics.dual_objective < statistics.objective < math.inf,
        dual_ray_length=math.sqrt(progress.dual_since_restart),
        unbounded=is_stuck and has_fallen and progress.primal_since_restart > progress.dual_since_restart,
        polish_within=_CLOSE * may_polish,
    )


@dataclass
class Turns:
    """Shares the rounds between the main iteration and the search. Rounds are counted for each of the two."""

    first_common: float = 1.0  # of the search
    opening_common: float = 1.0  # of the main iteration, before any warm start
    inherited_boost: float = 0.0  # what that multiplied it by
    searched: int = 0
    last_signal: int = 0  # when the search last had a reason to go on
    fullest: float = 0.0  # the largest at such a time
    checked: int = _LEAST_SEARCH // 2
    holds: int = 0  # of the main iteration's, how many have been answered
    is_resting: bool = True

    def suspicion(self, searched: int, progress: Progress) -> Suspicion:
        steps = int(_POLISHING_STEPS + _POLISHING_A_ROUND * searched)
        return Suspicion(self._is_time_to_check(searched), dual_ray_length=progress.fullest, polishing_steps=steps)

    def _is_time_to_check(self, searched: int) -> bool:
        return searched >= _BETWEEN_CHECKS * self.checked

    def note(self, searched: int, progress: Progress) -> None:
        self.searched = searched
        if self._is_time_to_check(searched):
            self.checked = searched
        shows_a_conflict = progress.fullest >= _NEAR_CAP and progress.conflict > _CLEAR * progress.conflict_size
        if shows_a_conflict or progress.fullest > 2 * self.fullest:
            self.last_signal, self.fullest = searched, max(self.fullest, progress.fullest)

    def gives_the_search_a_turn(self, main_rounds: int, main: Tuner) -> bool:
        if main.holds > self.holds:
            self.holds, self.last_signal, self.is_resting = main.holds, self.searched, False
        if not self.is_resting and self.searched >= 2 * self.last_signal + _LEAST_SEARCH:
            self.is_resting, main.held_until = True, 0
        return not self.is_resting and self.searched < _SEARCH_SHARE * main_rounds
