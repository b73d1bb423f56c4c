"""The arrays that a problem file names: written in it, or in .npy, .npz and text files. Nothing is unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io.cells import find_name
from randproj_mpi.io.files import reading
from randproj_mpi.io.tables import Dialect, Table, read_numbers
from randproj_mpi.kernels.arrays import Sparse

_BOUNDS = {"lower": -np.inf, "upper": np.inf}
_CSR_PARTS = ("data", "indices", "indptr", "shape")
# Larger .npy files stay on disk, and the system keeps in memory only the parts in use.
_MAPPED_BYTES = 1 << 20


@contextmanager
def _numpy_file(path: Path) -> Iterator[Any]:
    with reading(path) as stream:
        try:
            mapped = path.suffix.lower() == ".npy" and path.stat().st_size > _MAPPED_BYTES
            yield np.load(path, mmap_mode="r") if mapped else np.load(stream)
        except InputError:
            raise
        except Exception as error:  # NumPy, zipfile and zlib each raise their own
            cause = "it holds Python objects, or is no NumPy file" if "pickle" in str(error) else error
            raise InputError(f"cannot read {path} ({cause}); save plain arrays with numpy.save or savez") from None


def shaped(axes: int, array: Any) -> Any:
    """A list may be saved as a row or as a column, and a single number as a table of one cell."""
    if not isinstance(array, np.ndarray) or axes == 2:
        return array
    if axes == 0 and array.size == 1:
        return array.reshape(())
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array


def read_array(path: Path, name: str, axes: int, notes: list[str], dialect: Dialect) -> Any:
    """The one parameter that a file holds."""
    if path.suffix.lower() not in (".npy", ".npz"):
        return shaped(axes, read_numbers(path, notes, dialect, is_list=axes < 2, infinite=name in _BOUNDS))
    with _numpy_file(path) as saved:
        if isinstance(saved, np.ndarray):
            return shaped(axes, saved)
        if "format" in saved and "shape" in saved:  # as scipy.sparse.save_npz writes
            if saved["format"].astype(str) != "csr":
                raise InputError(f"{path} holds a sparse matrix that is not CSR; save matrix.tocsr() instead")
            return Sparse(*(saved[part] for part in _CSR_PARTS))
        if name not in saved and len(saved.files) != 1:
            raise InputError(f"{path} has no array named {name}; it has {listed(saved.files) or 'none'}")
        return shaped(axes, saved[name if name in saved else saved.files[0]])


def read_named(
    path: Path, wanted: dict[str, int], notes: list[str], dialect: Dialect
) -> tuple[dict[str, Any], list[str]]:
    """Those of the wanted parameters that an .npz file or a table's header names, and all the names it has.

    `wanted` gives the number of axes of each.
    """
    if path.suffix.lower() not in (".npy", ".npz"):
        table = Table(path, notes, dialect)
        columns = {name: column for name in wanted if (column := find_name(table.names, name)) is not None}
        blanks = {column: _BOUNDS[name] for name, column in columns.items() if name in _BOUNDS}
        numbers = table.read(list(columns.values()), blanks=blanks)
        return {name: shaped(wanted[name], numbers[:, [at]]) for at, name in enumerate(columns)}, table.names
    with _numpy_file(path) as saved:
        if isinstance(saved, np.ndarray):
            raise InputError(
                f'{path} holds one unnamed array; give it as a parameter, such as {next(iter(wanted))} = "{path.name}"'
            )
        found = {name: shaped(wanted[name], saved[name]) for name in wanted if name in saved}
        for name in wanted:
            if f"{name}_indptr" in saved:
                if missing := [f"{name}_{part}" for part in _CSR_PARTS if f"{name}_{part}" not in saved]:
                    raise InputError(f"{path} lacks {listed(missing)}, which the sparse matrix {name} needs")
                found[name] = Sparse(*(saved[f"{name}_{part}"] for part in _CSR_PARTS))
        return found, saved.files
