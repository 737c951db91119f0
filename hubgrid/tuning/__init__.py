"""Tuning the GA's settings by a designed experiment, for `hubgrid tune`."""
