#!/bin/bash
#SBATCH --job-name=hpcic
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Runs a campaign, and requeues itself until the work is done.
#   one MPI job:  sbatch --ntasks=64 --time=4:00:00 run.sbatch CAMPAIGN.toml FILE.h5
#   a job array:  sbatch --array=1-64 --time=4:00:00 run.sbatch CAMPAIGN.toml FILE.h5
# An array's elements write shards, which merge.sbatch joins. Options after FILE.h5 go to hpcic run.
# shellcheck disable=SC2206

campaign=${1:?name the campaign file}
output=${2:?name the results file}
options=("${@:3}")
hpcic=(${HPCIC:-hpcic})
# --mpi=pmi2 suits MPICH and its relatives; Open MPI needs --mpi=pmix, or mpirun.
launcher=(${HPCIC_LAUNCHER:-srun --mpi=pmi2})
most_restarts=200

job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
  job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
  options+=(--shard "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))/$SLURM_ARRAY_TASK_COUNT")
fi

# hpcic watches the job's end time itself. Signals that reach only this shell are passed on as
# USR1, which every launcher forwards; the shell sees them only while it waits in the background.
signalled=
trap 'signalled=yes; kill -USR1 $! 2>/dev/null' USR1 TERM
"${launcher[@]}" "${hpcic[@]}" run "$campaign" -o "$output" "${options[@]}" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
if [ -n "$signalled" ]; then wait $!; status=$?; fi

# 75: saved and resumable. 138 and 143: the signal came before hpcic listened.
case $status in
  75 | 138 | 143) ;;
  0 | 2) exit $status ;;
  *) [ -n "$signalled" ] || exit $status ;;
esac
# A job that was cancelled is no longer RUNNING, and must stay cancelled.
if [ "$(squeue -h -j "$job" -o %T)" = RUNNING ] &&
  [ "${SLURM_RESTART_COUNT:-0}" -lt $most_restarts ]; then
  echo "requeueing job $job" >&2
  scontrol requeue "$job"
fi
exit 75
