"""Running a study."""

import os
from collections.abc import Mapping
from typing import Any

from flows import Labels, Session, Summary, launch


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    retry_failed: bool = False,
    progress: bool = True,
    redo: Labels = None,
) -> Summary:
    """Solve a study's pending cells on Dask, under Prefect, and store them.

    Args:
        study: the path of a study file, or a dict of the same shape.
        store: a path or `s3://` URL. By default the study's `store`, else beside the study file.
        workers: run on a local cluster of this many workers, whatever the study's `[cluster]`.
        scheduler: run on the Dask scheduler at this address.
        dry_run: only count the cells and runs; start and write nothing.
        retry_failed: solve the failed cells again too.
        progress: show the addresses and the progress on standard error.
        redo: solve again the cells with these labels, such as `{"method": "mine"}`. Their old
            results are kept in a store inside the store.

    Returns:
        A summary that prints as a report, with `name`, `store`, `cells`, `counts` (cells by
        status), `runs` (done by this call; in a dry run, to do), `failed` and `seconds`.

    Raises:
        KeyboardInterrupt: after Ctrl-C or a cancellation in Prefect, once what has finished is
            stored. Its argument is the summary, if any run had begun.
    """
    session = Session(study, store, workers, scheduler, retry_failed, progress, redo=redo)
    summary = session.summary(dry_run=True) if dry_run else launch(session)
    if summary.interrupted:
        raise KeyboardInterrupt(summary)
    return summary
