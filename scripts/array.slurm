#!/usr/bin/env bash
# A sweep as a Slurm job array, by hand. `glwb submit` writes and submits the same for you.
#
#   array=$(sbatch --parsable scripts/array.slurm my_sweep.toml shards)
#   sbatch --dependency=afterany:$array --wrap 'glwb merge shards/*.zarr --store results/my_sweep.zarr'
#
# Submit both again to run whatever is missing. glwb must be on the PATH, or named in $GLWB.
#SBATCH --job-name=glwb-shard
#SBATCH --array=0-3
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@20
set -euo pipefail
shards=4  # The size of the array above.
exec "${GLWB:-glwb}" run "$1" --shard "$SLURM_ARRAY_TASK_ID/$shards" --store "$2/$SLURM_ARRAY_TASK_ID.zarr"
