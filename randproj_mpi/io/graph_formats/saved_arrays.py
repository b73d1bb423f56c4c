"""What NumPy and SciPy save: an array of edges, or a dense or sparse matrix. Nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import parameters
from randproj_mpi.io.files import reading
from randproj_mpi.io.graph_formats import matrices, sheets
from randproj_mpi.io.graph_formats.listing import checked_count
from randproj_mpi.io.graph_formats.rows import Row, Sheet
from randproj_mpi.io.tables import Dialect
from randproj_mpi.network.graph import Network

_MAX_EXPANSION, _HARMLESS_BYTES = 100, 64 << 20


def load(path: Path, notes: list[str]) -> Any:
    with reading(path) as stream:
        try:
            members = zipfile.ZipFile(stream).infolist() if stream.read(2) == b"PK" else []
            if sum(member.file_size for member in members) > max(_HARMLESS_BYTES, _MAX_EXPANSION * path.stat().st_size):
                raise ValueError(f"it expands over {_MAX_EXPANSION} times, so it must be saved without compression")
            if {"format.npy", "shape.npy"} <= {member.filename for member in members}:
                return _sparse(path)
        except Exception as error:  # SciPy, zipfile and zlib each raise their own
            raise InputError(f"cannot read {path} ({error}); save it again with NumPy or SciPy") from None
    return parameters.read_array(path, "A", 2, notes, Dialect())


def _sparse(path: Path) -> Any:
    from scipy.sparse import load_npz

    matrix = load_npz(path)
    checked_count(max(matrix.shape), 2 * matrix.data.size)
    if hasattr(matrix, "check_format"):  # SciPy's conversions trust the indices
        matrix.check_format(full_check=True)
        if np.any(np.diff(matrix.indptr) < 0):
            raise ValueError("its index pointers decrease")
    return matrix.tocsr()


def network(name: str, saved: Any, directed: bool, notes: list[str]) -> Network:
    if not isinstance(saved, np.ndarray):
        return matrices.network(name, saved, notes)
    if saved.ndim != (1 if saved.dtype.names else 2) or not saved.nbytes:
        raise InputError(f"its array has shape {saved.shape}; save a matrix, or a row for each edge")
    if saved.dtype.kind == "b" or (saved.dtype.kind in "iuf" and _is_large_square(saved)):
        return matrices.network(name, saved, notes)
    if saved.dtype.kind not in "iufSU" and not saved.dtype.names:
        raise InputError(f"its array holds {saved.dtype}; save real numbers, or the nodes' names")
    try:
        records = [saved.dtype.names, *saved.tolist()] if saved.dtype.names else saved.tolist()
    except (ValueError, SystemError):
        raise InputError("its array holds text that is not Unicode; save it again") from None
    rows = [Row(line, list(map(str, record))) for line, record in enumerate(records, 1)]
    return sheets.network(name, Sheet(rows), False, directed, notes)


def _is_large_square(saved: Any) -> bool:
    return saved.shape[0] == saved.shape[1] > sheets.EDGE_WIDTH
