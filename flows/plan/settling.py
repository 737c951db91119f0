"""Kept until the session opens its store through `Plan.open`."""

from flows.plan.filling import fill_without_runs as settle

__all__ = ["settle"]
