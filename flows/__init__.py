"""Studies: the file, the plan of runs, and their way through Prefect and Dask to the store."""
