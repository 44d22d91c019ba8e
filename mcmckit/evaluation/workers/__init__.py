"""Spreading batches over processes, a Dask cluster or any pool, with the results of the serial run."""
