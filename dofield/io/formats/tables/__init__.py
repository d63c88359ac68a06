"""Text tables of points on a lattice: Tecplot, DaVis, OpenPIV, CSV and plain columns."""
