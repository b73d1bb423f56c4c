from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from randproj_mpi.kernels.arrays import Array, Indices

class Rows(NamedTuple):
    labels: list[str | None]
    lines: list[int]
    indptr: Indices
    indices: NDArray[np.int32]
    values: Array

def is_libsvm(head: bytes) -> bool: ...
def parse(path: Path, text: bytes, users: int = 1, first_user: int = 0, end_user: int = 1) -> Rows: ...
