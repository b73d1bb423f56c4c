"""What the environment says about how this process was started. Imports nothing, so it can run before NumPy."""

import os

# A launcher that runs inside another's job inherits its variables, so the inner ones come first.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID")
_LOCAL_RANK_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
# Together they tell one rank of one job from any other.
IDENTIFYING_VARIABLES = (*_RANK_VARIABLES, *_LOCAL_RANK_VARIABLES, "SLURM_PROCID", "SLURM_STEP_ID", "PMIX_NAMESPACE")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _first_number(*names: str) -> tuple[str, int] | None:
    return next(((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdecimal()), None)


def launched_size() -> tuple[str, int] | None:
    """The variable in which a launcher gave the number of processes, and that number."""
    if "PMI_ID" in os.environ:  # `mpiexec -pmi-port` gives none, and that of a Slurm step around it is not ours
        return _first_number("PMI_SIZE")
    return _first_number(*_SIZE_VARIABLES)


def launched_rank() -> int:
    found = _first_number(*_RANK_VARIABLES, "SLURM_PROCID")
    return found[1] if found and has_company() else 0


def proof_of_company() -> str | None:
    """The setting, if any, which shows that other processes were started for certain."""
    size = launched_size() or _first_number("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
    if size and size[1] > 1:
        return f"{size[1]} processes ({size[0]})"
    return f"this process as rank {launched_rank()}" if launched_rank() else None


def is_mpiexec() -> bool:
    """Whether the launcher is MPICH's or Open MPI's own."""
    return "MPI_LOCALRANKID" in os.environ or "OMPI_COMM_WORLD_LOCAL_RANK" in os.environ


def is_first_on_host() -> bool:
    found = _first_number(*_LOCAL_RANK_VARIABLES, *_RANK_VARIABLES)
    return not found or found[1] == 0


def has_company() -> bool:
    """Whether a launcher may have started other processes beside this one."""
    size = launched_size()
    return size[1] > 1 if size else any(name in os.environ for name in _RANK_VARIABLES)


def default_to_one_thread() -> None:
    """Ranks already fill the cores, and a BLAS thread pool in each would fight them."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
