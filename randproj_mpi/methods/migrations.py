"""The methods' earlier states, each in the next version's names.

In version 1 each user's state was a list of vectors, here under "list".
"""

from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.objectives.quadratic import Shifted

State: TypeAlias = dict[str, Any]

_VECTORS = ("anchor", "price", "total", "anchor_sum", "price_sum", "first_anchor", "first_price")
_MULTIPLIERS = ("batch", "piece", "patience", "offset", "working", "memory")
_TUNER = {
    "reviewed_at": "restarted_at",
    "best_at": "best_at",
    "first_gap": "first_gap",
    "last_gap": "last_gap",
    "smallest_step": "smallest_step",
    "largest_step": "step_ceiling",
}


def primal_dual_1(problems: list[LocalProblem], shared: State, users: list[State]) -> tuple[State, list[State]]:
    states = []
    for problem, user in zip(problems, users, strict=True):
        estimate, _, vectors, *rest = user["list"]
        state = {"estimate": estimate, "first_price_norm": np.zeros(1)}
        state |= zip(_VECTORS, vectors.reshape(len(_VECTORS), -1), strict=True)
        remaining = iter(rest)
        for position, part in enumerate(problem.operators):
            state |= {f"{position}.{name}": next(remaining) for name in _MULTIPLIERS}
            if isinstance(part, Shifted):  # its square was expanded, and the constant had a term of its own
                list(islice(remaining, len(_MULTIPLIERS)))
        states.append(state)
    step, cautious, age = users[0]["list"][1].tolist() if users else (1, False, 0)
    tuner = {new: shared["tuner"][old] for old, new in _TUNER.items()}
    return {"step": step, "cautious": bool(cautious), "age": int(age), "tuner": tuner}, states


def primal_dual_2(shared: State, users: list[State]) -> tuple[State, list[State]]:
    """The metric was always the plain one."""
    return shared | {"stiffness": 0.0, "normal": 0}, [user | {"brake": np.zeros(1)} for user in users]


def random_projection_1(step: float, users: list[State]) -> tuple[State, list[State]]:
    """The mean of the tangents lacked the sizes of their terms, so it starts again. It never enters an update."""
    return {"step": step, "time": 0.0}, [{"estimate": user["list"][0]} for user in users]
