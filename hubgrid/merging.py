"""Joining stores."""

import os
from collections.abc import Iterable

from flows import Labels, MergeSummary, merge_stores
from instances import InputError

Location = str | os.PathLike[str]


def merge(
    stores: Location | Iterable[Location],
    output: Location,
    *,
    where: Labels = None,
    without: Labels = None,
) -> MergeSummary:
    """Copy the cells of one or more stores into another. The inputs are never changed.

    Where several stores have a cell, the first one's is kept, unless that run failed. A merge
    that was interrupted goes on when it is called again.

    Args:
        stores: paths, zip files or `s3://` URLs.
        output: the store to make, or to add to.
        where: copy only the cells with these labels, such as `{"p": [2, 3]}`.
        without: leave out the cells with any of these labels, such as `{"method": "mine"}`.

    Returns:
        A summary that prints as a report, with `store`, `cells` (copied) and `duplicates`.

    Raises:
        StoreError: before anything is written, if the stores differ in a fixed setting, a
            network's data or a plug-in model's source, or if a design refutes a proof.
    """
    sources = [stores] if isinstance(stores, str | os.PathLike) else list(stores)
    if not sources:
        raise InputError("Name at least one store to merge.")
    return merge_stores([os.fspath(x) for x in sources], os.fspath(output), where, without)
