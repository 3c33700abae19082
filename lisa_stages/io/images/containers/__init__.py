"""HDF5, netCDF and Zarr: trees of arrays, which conventions in their attributes give a meaning."""
