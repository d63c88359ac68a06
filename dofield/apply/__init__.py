"""Applying stencils to arrays. Knows no files."""
