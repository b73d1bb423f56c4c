#!/usr/bin/env bash
#SBATCH --job-name=randproj
#SBATCH --ntasks=48
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#
# sbatch hostfiles/slurm.sbatch RUN solve problem.toml
#
# Slurm sends SIGUSR1 to the ranks two minutes before the time limit. They stop at one round and save to the
# folder RUN, and the job exits with status 3. Submit the same line again to go on from there. It may then have
# other limits, tolerances and monitoring, such as a higher --iterations or --monitor dedicated.
# Load your MPI module and activate your environment first; sbatch passes both on.
set -euo pipefail
run=${1:?give the run folder, then the command: sbatch slurm.sbatch RUN solve problem.toml}
shift
if [ $# = 0 ] && [ -f "$run/run.json" ]; then
    exec srun python -m randproj_mpi resume "$run"
fi
# The first option is only a default, since a later one overrides it.
exec srun python -m randproj_mpi --checkpoint-every 300 "$@" --out "$run" --resume
