"""Grids, seeds, the block cache, Dask and Zarr. Nothing here knows any mathematics."""
