"""Runs the parts of a step on a Dask cluster. Dask is imported only when a run asks for it."""
