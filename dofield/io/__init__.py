"""One module per file format, behind the interface in `_source`. Knows no filters."""
