"""VTK's image and rectilinear grids: legacy and XML through the VTK library, and VTKHDF."""
