"""Dask and the queues: one cluster for each run, and the fan-out of tasks over it."""
