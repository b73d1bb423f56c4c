"""The check that every solver's answer to a program must pass. It uses none of the package."""

from typing import Any

import numpy as np
import scipy.sparse as sp

TOL = 1e-6


def errors(program: Any, x: Any, optimum: float) -> tuple[float, float]:
    """Of the objective, and of the worst row or bound beside its own terms."""
    objective = program.sense * (program.c @ x + x @ program.Q @ x / 2) + program.constant
    A = sp.vstack([program.A, sp.eye_array(len(x))])
    lower, upper = np.append(program.lower, program.floor), np.append(program.upper, program.ceiling)
    excess = abs(A @ x - np.clip(A @ x, lower, upper))
    return abs(objective - optimum) / (abs(optimum) or 1), float(np.max(excess / (abs(A) @ (abs(x) + 1) + 1e-300)))


def is_accurate(program: Any, x: Any, optimum: float, tol: float = TOL) -> bool:
    return bool(np.max(errors(program, x, optimum)) <= 3 * tol)
