"""The cache of finished blocks, the Zarr stores, and the seeds and keys that name them."""
