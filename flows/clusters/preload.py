"""Imported by the process from which local workers fork, so that their imports are done once."""

import importlib

from flows.processes import long_lived_imports

with long_lived_imports():
    for module in ("distributed", "pandas", "prefect.task_engine", "flows.flow"):
        importlib.import_module(module)
    importlib.import_module("flows.worker.batch")
