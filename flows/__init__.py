"""Running a study: reading it, planning its runs, and solving them on Dask under Prefect.

The names below are what `hubgrid` uses. Each is imported when it is first asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.catalog import PLUGINS as PLUGINS
    from flows.catalog import MethodRecord as MethodRecord
    from flows.catalog import ModelRecord as ModelRecord
    from flows.catalog import builtin_record as builtin_record
    from flows.catalog import stored_record as stored_record
    from flows.merge import MergeSummary as MergeSummary
    from flows.merge import merge_stores as merge_stores
    from flows.plan.filters import Labels as Labels
    from flows.plan.filters import read_filter as read_filter
    from flows.session import Session as Session
    from flows.study.document import read_document as read_document
    from flows.study.keys import ALIASES as ALIASES
    from flows.study.models import dotted as dotted
    from flows.study.reading import read_study as read_study
    from flows.study.reading import store_of as store_of
    from flows.study.study import ModelStudy as ModelStudy
    from flows.summary import Summary as Summary

_OFFERED = {
    "catalog": ["PLUGINS", "MethodRecord", "ModelRecord", "builtin_record", "stored_record"],
    "merge": ["MergeSummary", "merge_stores"],
    "plan.filters": ["Labels", "read_filter"],
    "session": ["Session"],
    "study.document": ["read_document"],
    "study.keys": ["ALIASES"],
    "study.models": ["dotted"],
    "study.reading": ["read_study", "store_of"],
    "study.study": ["ModelStudy"],
    "summary": ["Summary"],
}


def __getattr__(name: str) -> Any:
    for module, names in _OFFERED.items():
        if name in names:
            return getattr(importlib.import_module(f"flows.{module}"), name)
    raise AttributeError(f"module 'flows' has no attribute {name!r}")
