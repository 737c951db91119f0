"""Keeping the workers fed and the store written."""
