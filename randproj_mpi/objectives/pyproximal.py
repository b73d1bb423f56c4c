"""PyProximal's operators as objectives and sets. The library itself is never imported."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Sets


def _checked(operator: Any) -> Any:
    if not (callable(operator) and hasattr(operator, "prox")):
        raise InputError(f"{operator!r} is not a PyProximal operator; pass one such as pyproximal.L1()")
    return operator


class PyProximalObjective(Objective):
    """A convex PyProximal function.

    Some of that library's proxes iterate only a few times, as that of TV does. A run is not called converged
    while checks of the prox against the value show an error above the tolerance.

    operator: the function, such as `pyproximal.L1(sigma=2.0)`.
    """

    def __init__(self, operator: Any) -> None:
        self._operator = _checked(operator)

    def value(self, x: ArrayLike) -> float:
        value = self._operator(np.asarray(x, float))
        if isinstance(value, bool | np.bool_):
            raise InputError(
                f"{type(self._operator).__name__} is a set, not a function; "
                "wrap it in PyProximalSet and list it under constraints"
            )
        return float(value)

    def prox(self, x: ArrayLike, step: float = 1.0) -> Array:
        point, kind = np.asarray(x, float), type(self._operator)
        if (kind.__module__, kind.__name__) == ("pyproximal.proximal.Huber", "Huber"):
            # The library's own prox changes branch at |x| = alpha, where that of its value does at alpha + step.
            return point - step * np.clip(point / (self._operator.alpha + step), -1, 1)
        return self._operator.prox(point, step)

    def subgradient(self, x: ArrayLike) -> Array:
        # Without a gradient of its own, `grad` is that of a smoothed function, which is no subgradient.
        if not self._operator.hasgrad:
            raise InputError(
                f"PyProximal's {type(self._operator).__name__} has no gradient; use the proximal or primal-dual method"
            )
        return self._operator.grad(np.asarray(x, float))


class PyProximalSet(Sets):
    """A convex PyProximal indicator, as one set.

    operator: the indicator, such as `pyproximal.Box(0, 1)`.
    """

    def __init__(self, operator: Any) -> None:
        self._operator = _checked(operator)

    def project(self, x: ArrayLike, index: int = 0) -> Array:
        return self._operator.prox(np.asarray(x, float), 1.0)
