"""Cubes of results in plain Zarr v3: create, grow, write, lock and read. Knows nothing of hubs."""
