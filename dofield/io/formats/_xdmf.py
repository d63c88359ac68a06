"""XDMF sidecars: read for the grid, and carried over so that ParaView opens the result.

The text is edited in place, because an XML writer would drop its doctype, entities and comments.
"""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

from dofield.io._source import Outputs, Variable

_ITEM = re.compile(r"(<DataItem\b[^>]*(?<!/)>)(\s*)([^<]*?)(\s*</DataItem>)")
_LARGEST, _MOST_SIBLINGS = 8 << 20, 2000


def _text(path: Path) -> str:
    if path.stat().st_size > _LARGEST:
        return ""
    text = path.read_bytes().decode("utf-8", "surrogateescape")
    # Entities often hold the heavy file's name.
    for name, _, value in re.findall(r"<!ENTITY\s+(\w+)\s+([\"'])([^&<]{0,300}?)\2", text):
        text = text.replace(f"&{name};", value)
    return text


def _reference(tag: str, content: str, sidecar: Path) -> tuple[Path, str] | None:
    """The file that a DataItem names, and what follows the name."""
    if re.search(r"Format\s*=\s*[\"']HDF", tag, re.IGNORECASE) and ":" in content:
        name, _, inner = content.rpartition(":")
        return (sidecar.parent / name.strip()).resolve(), f":{inner}"
    if re.search(r"Format\s*=\s*[\"']Binary", tag, re.IGNORECASE):
        return (sidecar.parent / content).resolve(), ""
    return None


def find(path: Path) -> Path | None:
    """The sidecar that describes `path`: one of the same name, or one that names no other file."""
    siblings = sorted(
        path.parent.glob("*.[xX]*[mM][fF]"), key=lambda p: p.stem not in (path.stem, path.name)
    )
    for sidecar in filter(Path.is_file, siblings[:_MOST_SIBLINGS]):
        text = _text(sidecar)
        if path.name not in text:
            continue
        found = (_reference(tag, content, sidecar) for tag, _, content, _ in _ITEM.findall(text))
        files = {reference[0] for reference in found if reference}
        if path.resolve() in files and (len(files) == 1 or sidecar.stem in (path.stem, path.name)):
            return sidecar
    return None


def annotate(sidecar: Path, path: Path, variables: dict[str, Variable]) -> None:
    """Tell the variables what the sidecar knows: which are geometry, the axes and the spacing."""
    try:
        root = ElementTree.fromstring(_text(sidecar).encode("utf-8", "surrogateescape"))
    except ElementTree.ParseError:
        return

    def named(element: ElementTree.Element | None) -> list[Variable]:
        items = [] if element is None else element.iter("DataItem")
        found = (
            _reference(f'Format="{i.get("Format")}"', (i.text or "").strip(), sidecar)
            for i in items
        )
        names = [
            reference[1][1:].lstrip("/")
            for reference in found
            if reference and reference[0] == path.resolve()
        ]
        return [variables[name] for name in names if name in variables]

    for grid in root.iter("Grid"):
        topology, geometry = grid.find("Topology"), grid.find("Geometry")
        if topology is None or geometry is None:
            continue
        for variable in named(topology) + named(geometry):
            variable.not_a_field = "coordinate"
        structured = re.fullmatch(
            r"([23])D\w*Mesh", topology.get("TopologyType", topology.get("Type", "")), re.IGNORECASE
        )
        kind, items = (
            geometry.get("GeometryType", geometry.get("Type", "")).upper(),
            geometry.findall("DataItem"),
        )
        for variable in (v for attribute in grid.findall("Attribute") for v in named(attribute)):
            if not structured:
                if topology.get("Reference") is None:
                    variable.not_a_field = "on an unstructured mesh"
                continue
            rank, extra = int(structured[1]), len(variable.shape) - int(structured[1])
            nodes = [
                int(n)
                for n in re.findall(
                    r"\d+", topology.get("Dimensions", topology.get("NumberOfElements", ""))
                )
            ]
            if (
                extra not in (0, 1)
                or len(nodes) != rank
                or any(n - m not in (0, 1) for n, m in zip(nodes, variable.shape, strict=False))
            ):
                continue
            # XDMF lists the slowest axis first, in dimensions and in spacing alike.
            variable.dims = (*"zyx"[-rank:], *["component"] * extra)
            steps = (
                re.findall(r"[-+.\deE]+", items[-1].text or "")
                if items and items[-1].get("Format", "XML") == "XML"
                else []
            )
            if kind.startswith("ORIGIN") and len(steps) == rank:
                variable.spacing = (*map(float, steps), *[None] * extra)
            elif kind.startswith("VXVY") and len(named(geometry)) == rank:
                variable.scales = (*(line.name for line in named(geometry)[::-1]), *[None] * extra)


def carried(sidecar: Path, path: Path, final: Path, outputs: Outputs) -> dict[Path, bytes]:
    """The sidecar for `final`, pointing at it, and still at any other file that it named."""

    def edit(item: re.Match[str]) -> str:
        tag, before, content, after = item.groups()
        reference = _reference(tag, content, sidecar)
        if reference is None:
            return item[0]
        file, inner = reference
        if file != path.resolve():
            return f"{tag}{before}{os.path.relpath(file, final.parent.resolve())}{inner}{after}"
        output = outputs.get(inner[1:].lstrip("/")) if inner else next(iter(outputs.values()))
        stated = re.search(r"Precision\s*=\s*[\"'](\d+)", tag)
        if (
            output
            and output.dtype.kind == "f"
            and (
                re.search(r"[\"']U?(Int|Char)", tag)
                or int(stated[1] if stated else 4) != output.dtype.itemsize
            )
        ):
            tag = re.sub(r"\s+(NumberType|DataType|Precision)\s*=\s*[\"']\w*[\"']", "", tag[:-1])
            tag += f' NumberType="Float" Precision="{output.dtype.itemsize}">'
        return f"{tag}{before}{final.name.replace('&', '&amp;')}{inner}{after}"

    return {
        final.with_suffix(sidecar.suffix): _ITEM.sub(edit, _text(sidecar)).encode(
            "utf-8", "surrogateescape"
        )
    }
