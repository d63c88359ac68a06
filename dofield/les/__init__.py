"""A-priori analysis for large-eddy simulation, built on `apply`."""
