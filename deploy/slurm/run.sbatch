#!/bin/bash
# Runs a study's flow as a job, which submits the workers' jobs. With hubgrid on the PATH:
#   sbatch run.sbatch study.toml
# If this job is pre-empted and requeued, the study goes on from its store.
#SBATCH --job-name=hubgrid-flow
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --requeue
set -euo pipefail
export DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false

# Workers report to Prefect, so they must reach it. If you name no server, this job has one of
# its own, with a new password, and a history that ends with the job.
if [ -z "${PREFECT_API_URL:-}" ]; then
    home=$(mktemp -d)
    port=$((20000 + SLURM_JOB_ID % 10000))
    export PREFECT_API_URL="http://$(hostname):$port/api"
    export PREFECT_API_AUTH_STRING="admin:$(openssl rand -hex 24)"
    echo "$PREFECT_API_AUTH_STRING" > "$home/password"
    echo "Prefect's password is in $home/password on $(hostname)."

    PREFECT_HOME=$home PREFECT_UI_STATIC_DIRECTORY=$home/ui PREFECT_UI_API_URL=/api \
        PREFECT_SERVER_API_AUTH_STRING=$PREFECT_API_AUTH_STRING \
        prefect server start --host 0.0.0.0 --port "$port" &
    server=$!
    trap 'kill "$server" 2> /dev/null || true; rm -rf "$home"' EXIT
    until (: < "/dev/tcp/127.0.0.1/$port") 2> /dev/null; do
        kill -0 "$server"
        sleep 1
    done
fi

# Once, here, rather than in every job, where the nodes share the home folder or HUBGRID_CACHE.
hubgrid compile || true

# SLURM kills what is left of a job as soon as this script ends. So on scancel, walltime or
# pre-emption, pass the signal on, and wait while the flow cancels its jobs and removes their key.
hubgrid run "$@" &
flow=$!
trap 'kill "$flow" 2> /dev/null || true; wait "$flow"; exit' TERM HUP INT
wait "$flow"
