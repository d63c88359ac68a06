"""Designing stencils by constrained optimisation, and storing the designs."""
