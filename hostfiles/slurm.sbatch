#!/usr/bin/env bash
#SBATCH --job-name=randproj
#SBATCH --ntasks=48
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#
# sbatch hostfiles/slurm.sbatch RUN solve problem.toml
#
# Slurm sends SIGUSR1 to the ranks two minutes before the time limit. They stop at one round and save to the
# folder RUN, and the job exits with status 3. Submit the same line again to go on from there.
# Load your MPI module and activate your environment first; sbatch passes both on.
set -euo pipefail
run=$1
shift
if [ -f "$run/run.json" ]; then
    exec srun python -m randproj_mpi resume "$run"
fi
exec srun python -m randproj_mpi "$@" --out "$run" --checkpoint-every 300
