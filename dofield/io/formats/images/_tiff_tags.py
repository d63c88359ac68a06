"""What a TIFF file says beside its pixels, kept so that an output can say it again."""

from dataclasses import dataclass, field
from typing import TypedDict

from dofield.arrays import Array
from dofield.io.formats.images._geotiff import GeoTags
from dofield.io.formats.images._microscopy import ImageJEntries


class Storage(TypedDict, total=False):
    """How pixels are stored, as keywords of tifffile's `write`."""

    compression: str | None
    colormap: Array | None
    extrasamples: tuple[int | str, ...]
    planarconfig: str
    tile: tuple[int, int]
    resolution: tuple[float, float] | None
    resolutionunit: int


@dataclass(frozen=True)
class TiffTags:
    """The tags of one series. The first series also has those that describe the whole file."""

    storage: Storage
    geo: GeoTags = field(default_factory=lambda: GeoTags({}, {}))
    texts: dict[int, str] = field(default_factory=dict)  # By the code of their tag.
    kind: str = ""  # tifffile's name for the convention that gives the axes.
    description: str = ""
    ome: str | None = None  # The XML.
    has_planes_in_order: bool = False  # Whether the XML's list of planes stays true.
    imagej: ImageJEntries | None = None
    shaped: dict[str, object] = field(default_factory=dict)  # tifffile's own description.
