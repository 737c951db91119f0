"""Workers as jobs of SLURM and its kin, through dask-jobqueue. The scheduler is in this process.

A job is one worker process with a slot for each core, because dask-jobqueue replaces a
pre-empted job only when the job and its worker have one name.
"""

import logging
import queue
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from flows.clusters.endpoint import ClusterError, Endpoint
from flows.clusters.remote_keys import (
    ADAPTIVE_TARGET,
    SIZE_KEYS,
    missing_extra,
    options_of,
    patience,
    size_of,
    text,
)
from flows.clusters.remote_tls import TlsFiles, security_from, throwaway_files, tls_files
from flows.processes import LOOPBACK, ONE_THREAD
from flows.study.keys import refuse_unknown
from instances.errors import InputError

CLUSTER_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
PASSED_ON = {"queue": "batch", "account": "my-project", "walltime": "04:00:00", "interface": "ib0"}
SUBMIT_SECONDS = 120
IDLE_SECONDS = 30  # before an idle job is given back: the next one has to queue again
_OURS = {"n_workers", "cores", "memory", "processes", "security", "protocol", "job_cls", *PASSED_ON}
_SHAPES: dict[str, tuple[type, str]] = {
    "job_extra_directives": (list, "list"),
    "job_script_prologue": (list, "list"),
    "worker_extra_args": (list, "list"),
    "scheduler_options": (dict, "table"),
}


def check(table: dict[str, Any], folder: Path) -> None:
    known = ("kind", *SIZE_KEYS, *PASSED_ON, "tls", "wait", "options")
    refuse_unknown(table, known, f"a {table['kind']} [cluster]")
    size_of(table)
    tls_files(table, folder)
    _given(table)


@contextmanager
def started(table: dict[str, Any], folder: Path) -> Iterator[Endpoint]:
    try:
        import dask_jobqueue
    except ImportError:
        raise missing_extra(table["kind"], "jobqueue") from None
    size, kind = size_of(table), getattr(dask_jobqueue, CLUSTER_CLASSES[table["kind"]])
    submissions: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    with ExitStack() as stack:
        files = tls_files(table, folder)
        if "tls" not in table:
            files = stack.enter_context(throwaway_files(folder))
        security = security_from(files) if files else None
        try:
            job_cls = _reporting(kind.job_cls, submissions)
            cluster = kind(job_cls=job_cls, security=security, **_arguments(table, files))
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            cause = _brief(error.__cause__ or error)
            raise ClusterError(f"Cannot start the {table['kind']} cluster: {cause}") from None
        stack.enter_context(cluster)
        cluster.scale(jobs=1)
        _require_first_job(table["kind"], submissions)
        # Also for a fixed number, since this is what replaces a job that has ended.
        cluster.adapt(
            minimum_jobs=size.minimum,
            maximum_jobs=size.maximum,
            target_duration=ADAPTIVE_TARGET,
            interval="1s",
            wait_count=IDLE_SECONDS,
        )
        yield Endpoint(cluster.scheduler_address, security, None, size.slots, patience(table, None))


def _given(table: dict[str, Any]) -> dict[str, Any]:
    named = {key: text(table, key, example) for key, example in PASSED_ON.items() if key in table}
    options = options_of(table, _OURS)
    is_htcondor = table["kind"] == "htcondor"
    shapes = _SHAPES | ({"job_extra_directives": (dict, "table")} if is_htcondor else {})
    for key, (kind, noun) in shapes.items():
        if not isinstance(options.get(key, kind()), kind):
            raise InputError(f"cluster.options.{key} must be a {noun}.")
    return named | options


def _arguments(table: dict[str, Any], files: TlsFiles | None) -> dict[str, Any]:
    size, given = size_of(table), _given(table)
    private_page = f"{LOOPBACK}:0"
    worker = ["--no-dashboard", "--dashboard-address", private_page]
    if files:
        for option, path in zip(("ca-file", "cert", "key"), files, strict=True):
            worker += [f"--tls-{option}", shlex.quote(str(path))]
    exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    defaults = {"job_name": "hubgrid", "python": f"{shlex.quote(sys.executable)} -P"}
    pages = {"dashboard": False, "dashboard_address": private_page}
    return {
        **defaults,
        **given,
        "cores": size.cores,
        "memory": f"{size.memory}B",
        "processes": 1,
        "worker_extra_args": worker + given.get("worker_extra_args", []),
        "job_script_prologue": exports + given.get("job_script_prologue", []),
        "scheduler_options": pages | given.get("scheduler_options", {}),
    }


def _reporting(job_cls: Any, submissions: "queue.SimpleQueue[str | None]") -> type:
    """The queue's kind of job, which says whether it was accepted. Dask would only wait."""
    from distributed.deploy.spec import ProcessInterface

    class ReportingJob(job_cls):
        accepted = False

        def __init__(self, *args: Any, security: object = None, **options: Any) -> None:
            super().__init__(*args, **options)  # it would not quote the TLS paths

        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                if ReportingJob.accepted:
                    logging.getLogger(__name__).warning("A job was refused: %s", _brief(error))
                submissions.put(_brief(error))
                await ProcessInterface.start(self)
            else:
                ReportingJob.accepted = True
                submissions.put(None)

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)

    return ReportingJob


def _require_first_job(kind: str, submissions: "queue.SimpleQueue[str | None]") -> None:
    try:
        refusal = submissions.get(timeout=SUBMIT_SECONDS)
    except queue.Empty:
        refusal = f"no answer in {SUBMIT_SECONDS} s"
    if refusal:
        raise ClusterError(f"Cannot submit a {kind} job: {refusal}")


def _brief(error: BaseException) -> str:
    """What the queue's command said, without dask-jobqueue's account of the call."""
    if isinstance(error, FileNotFoundError):
        return f"{error.filename} was not found. Start the study on a login node."
    return " ".join(str(error).rpartition("stderr:")[2].split())[:300]
