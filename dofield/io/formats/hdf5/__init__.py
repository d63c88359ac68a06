"""HDF5 in any layout, which includes NetCDF-4 and MATLAB 7.3."""
