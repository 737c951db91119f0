"""What happens on a Dask worker."""
