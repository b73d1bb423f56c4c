from collections.abc import Iterator

from randproj_mpi.kernels.arrays import Indices

class Lines:
    count: int
    filled: Indices
    def __init__(self, text: bytes) -> None: ...
    def at(self, position: int) -> bytes: ...
    def beginning_with(self, characters: bytes) -> Iterator[bytes]: ...
