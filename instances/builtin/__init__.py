"""The networks that are asked for by name."""
