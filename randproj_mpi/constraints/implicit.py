"""Constraints without a full description, which only the paper's methods can use."""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.errors import InputError, counted
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Sets

_REMEMBERED = 100


class Stream(Sets):
    """Sets that are revealed one at a time: the paper's Case 1.

    Each time the stream is drawn, the next item of `sets` is projected onto. The monitor measures
    against the last 100 items, since it can never see them all.

    sets: an endless iterable, each item of which is one set, such as one half-space.
    """

    def __init__(self, sets: Iterable[Sets]) -> None:
        if not isinstance(sets, Iterable):
            raise InputError(f"Stream got {sets!r}; pass a generator of sets (call the generator function)")
        self._source = iter(sets)
        self._drawn = 0
        self._recent: deque[Sets] = deque(maxlen=_REMEMBERED)

    def _draw(self) -> Sets:
        for item in islice(self._source, 1):
            if not isinstance(item, Sets) or isinstance(item, Stream) or len(item) != 1:
                raise InputError(f"a Stream yielded {item!r}; each item must be one set, such as one half-space")
            self._drawn += 1
            self._recent.append(item)
            return item
        raise InputError(
            f"a Stream ran out after {counted(self._drawn, 'set')}; "
            "make the generator endless (itertools.cycle) or run fewer iterations"
        )

    def project(self, x: ArrayLike, index: int = 0) -> Array:
        """Draw the next set and project onto it."""
        return self._draw().project(x)

    def _lacks(self) -> dict[str, str]:
        return {"known sets": "never shows all of its sets"}

    def _known_sets(self) -> list[Sets]:
        return list(self._recent)

    def _replay(self, draws: Callable[[], int]) -> None:
        # A generator cannot be saved, so it is run again as far as it had got.
        for _ in range(draws()):
            self._draw()


class NonexpansiveMap(Sets):
    """The fixed points of `function`, which is applied wherever a projection would be.

    It must satisfy ||T(x) - T(y)|| <= ||x - y||. Convergence with such a map is an open question in the
    paper. Violations are measured as ||x - T(x)||, which can understate the distance to the fixed points.

    function: the map T, from a vector of shape (d,) to another.
    """

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise InputError(f"NonexpansiveMap got {function!r}; pass a function from vectors to vectors")
        self._function = function

    def project(self, x: ArrayLike, index: int = 0) -> Array:
        return np.asarray(self._function(np.asarray(x, float)))

    def _lacks(self) -> dict[str, str]:
        return {"known sets": "is not a projection"}
