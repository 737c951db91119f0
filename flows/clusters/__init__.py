"""The Dask cluster that a study runs on."""
