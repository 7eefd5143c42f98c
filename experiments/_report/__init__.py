"""Writing results: tables, figures, a netCDF file and one HTML page."""
