"""What the environment says about how this process was started. Imports nothing, so it can run before NumPy."""

import os

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# Launchers that give a rank but no size.
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
_LOCAL_RANK_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def launched_size() -> tuple[str, int] | None:
    """The variable in which a launcher gave the number of processes, and that number."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return name, int(os.environ[name])
    return None


def is_first_on_host() -> bool:
    ranks = (os.environ[name] for name in (*_LOCAL_RANK_VARIABLES, *_RANK_VARIABLES) if name in os.environ)
    return next(ranks, "0") == "0"


def has_company() -> bool:
    """Whether a launcher may have started other processes beside this one."""
    size = launched_size()
    return size[1] > 1 if size else any(name in os.environ for name in _RANK_VARIABLES)


def default_to_one_thread() -> None:
    """Ranks already fill the cores, and a BLAS thread pool in each would fight them."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
