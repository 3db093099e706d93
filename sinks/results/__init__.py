"""Results as xarray datasets and netCDF files, and the judgements kept beside them."""
