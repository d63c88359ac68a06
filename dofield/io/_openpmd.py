"""openPMD's attributes after a stride. They put point i at offset + (i + position) × spacing."""

import posixpath
from collections import defaultdict

import numpy as np

from dofield.io._kept_axes import KeptGrid
from dofield.io._source import Restated, Source, as_text


def restated_mesh(source: Source, name: str, grid: KeptGrid) -> Restated:
    """The new attributes of a variable and its mesh, if it has openPMD's."""
    group = posixpath.dirname(name)
    of_variable = source.variables[name].attrs
    owner = name if "gridSpacing" in of_variable else group
    attrs = of_variable if owner == name else source.group_attrs.get(group, {})
    spacing = np.asarray(attrs.get("gridSpacing", []))
    if spacing.dtype.kind not in "iuf" or not 0 < spacing.size <= len(grid):
        return {}
    sense = -1 if as_text(attrs.get("dataOrder", "C")) == "F" else 1
    kept = [axis.kept for axis in grid[-spacing.size :]][::sense]
    steps = np.array([points.step for points in kept])
    # A block begins where its first cell does, and its mean lies further in.
    inward = np.array([(points.step - 1) / 2 if points.is_mean else 0.0 for points in kept])
    starts = np.array([points.first for points in kept]) - inward
    found: Restated = defaultdict(dict)
    found[owner]["gridSpacing"] = (spacing * steps).astype(spacing.dtype)
    if (offset := np.asarray(attrs.get("gridGlobalOffset", []))).size == spacing.size:
        found[owner]["gridGlobalOffset"] = (offset + starts * spacing).astype(offset.dtype)
    # A component that is the same everywhere is a group that states its shape.
    constant = {
        other: stated
        for other, stated in source.group_attrs.items()
        if posixpath.dirname(other) == owner and {"shape", "value"} <= set(stated)
    }
    for other, stated in {name: of_variable, **constant}.items():
        if (position := np.asarray(stated.get("position", []))).size == spacing.size:
            found[other]["position"] = ((position + inward) / steps).astype(position.dtype)
        if other in constant:
            shape = np.asarray(stated["shape"])
            lengths = [len(axis.like(int(n)).points) for axis, n in zip(grid, shape, strict=False)]
            found[other]["shape"] = np.array(lengths, shape.dtype)
    return dict(found)
