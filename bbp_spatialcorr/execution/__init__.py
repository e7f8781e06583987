"""Sharing work out over processes or a Dask cluster, within the limits of the machine."""
