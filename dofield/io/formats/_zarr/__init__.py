"""Zarr stores, in which many workers can write at once."""
