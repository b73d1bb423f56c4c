"""The claims of the paper's section 5, each turned into a test of the measured data."""

from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.paper.experiment import ALGORITHMS, LARGE, RECORDED, SMALL, Evaluation
from randproj_mpi.paper.printed import PRINTED


class Verdict(NamedTuple):
    claim: str
    test: str
    measured: str
    holds: bool


def _settles_at(outside: Array) -> float:
    """The first recorded iteration after which `outside` is never true again."""
    return float(np.append(RECORDED, np.inf)[np.flatnonzero(outside).max(initial=-1) + 1])


def _both(values: list[float], form: str) -> str:
    return " and ".join(dict.fromkeys("never" if value == np.inf else format(value, form) for value in values))


def _feasible_sooner(evaluation: Evaluation, claim: str, name: str, users: slice) -> Verdict:
    def reached(step: float) -> list[float]:
        curves = [evaluation[method, step].D_i[:, users].sum(axis=1) for method in ALGORITHMS]
        return [_settles_at(curve > 1e-3 * curve[0]) for curve in curves]

    small, large = reached(SMALL), reached(LARGE)
    return Verdict(
        claim,
        f"{name} stays below a thousandth of its first value from an earlier iteration.",
        f"From iteration {_both(small, '.0f')} with the small step; {_both(large, '.0f')} with the large one.",
        all(np.less(small, large)),
    )


def _smaller_in_every_group(evaluation: Evaluation, claim: str, measure: str, step: float, other: float) -> Verdict:
    wins = [
        evaluation[method, step].groups(measure) < evaluation[method, other].groups(measure) for method in ALGORITHMS
    ]
    counts = [float(won.sum()) for won in wins]
    return Verdict(
        claim, f"{measure} is smaller in all 16 groups.", f"In {_both(counts, '.0f')} groups.", min(counts) == 16
    )


def judge(evaluation: Evaluation, optimum: float) -> list[Verdict]:
    """Where two figures are given, they are for Algorithm 3.1 and Algorithm 4.1."""
    small, large = ([evaluation[method, step] for method in ALGORITHMS] for step in (SMALL, LARGE))
    unlike_F = max(abs(first.groups("F") / second.groups("F") - 1).max() for first, second in (small, large))
    curves = [[run.D_i.sum(axis=1) for run in pair] for pair in (small, large)]
    unlike_D = max(np.max(abs(first - second) / (np.maximum(first, second) + 1e-9)) for first, second in curves)
    steady = [_settles_at(abs(F / F[-1] - 1) > 0.01) for F in (run.F_i.sum(axis=1) for run in small)]
    apart = max(run.disagreement[-1] / run.disagreement[0] for run in evaluation.values())
    small_gap, large_gap = ([abs(run.objective[-1] / optimum - 1) for run in runs] for runs in (small, large))
    ours, printed = [run.F_i[-1].sum() for run in small], sum(PRINTED["subgradient", SMALL]["F"])
    return [
        Verdict(
            "With the same step, the two algorithms behave almost alike.",
            "Every group's F differs by under 1%, and D by under 10% throughout.",
            f"F by at most {unlike_F:.3%}; D by at most {unlike_D:.2%}.",
            bool(unlike_F < 0.01 and unlike_D < 0.1),
        ),
        _feasible_sooner(evaluation, "User 1 reaches its own sets sooner with the small step.", "D₁", slice(1)),
        _feasible_sooner(evaluation, "The network reaches the sets sooner with the small step.", "D", slice(None)),
        _smaller_in_every_group(evaluation, "The small step ends nearer to the sets.", "D", SMALL, LARGE),
        _smaller_in_every_group(evaluation, "The large step ends with the lower objective.", "F", LARGE, SMALL),
        Verdict(
            "With the small step, F is stable from an early stage.",
            "F stays within 1% of its last value from iteration 200 or before.",
            f"From iteration {_both(steady, '.0f')}.",
            max(steady) <= 200,
        ),
        Verdict(
            "All users' estimates tend to the same point.",
            "The disagreement falls to under 2% of its first value in all four runs.",
            f"To at most {apart:.2%}.",
            bool(apart < 0.02),
        ),
        Verdict(
            "The algorithms converge to a solution more quickly with the small step.",
            "The mean estimate's objective ends nearer to the optimum.",
            f"The gap is {_both(small_gap, '.1%')} with the small step; {_both(large_gap, '.1%')} with the large one.",
            all(np.less(small_gap, large_gap)),
        ),
        Verdict(
            f"F ends at about {printed:.1f} with the small step.",
            "Within 10%, which is more than instances differ by.",
            f"{_both(ours, '.0f')}.",
            all(abs(F / printed - 1) < 0.1 for F in ours),
        ),
    ]
