"""An XDMF file as a tree, with its references and inclusions resolved, and its snapshots."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, tostring

from defusedxml.ElementTree import DefusedXMLParser

from dofield.errors import DofieldError

LARGEST = 64 << 20
_MOST_ELEMENTS, _DEEPEST = 1 << 21, 64
_INCLUDE = "{http://www.w3.org/2001/XInclude}include"
_PLAIN_ENTITY = re.compile(r"<!ENTITY\s+([\w.-]+)\s+([\"'])([^&<%]{0,300}?)\2")
_BEFORE_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|(<Xdmf\b)", re.DOTALL)
_DECLARATION = '<?xml version="1.0" ?>\n'
_TEMPLATES = ("Topology", "Geometry")


def faulty(path: Path, problem: str, remedy: str = "Correct the description.") -> DofieldError:
    """The refusal of an XDMF file. `problem` may quote any text from it."""
    return DofieldError(f"{path} {' '.join(problem.split())[:400]}.\n{remedy}")


def text_of(path: Path) -> str:
    """A file's text. Short entities of plain text, which often name the data, are filled in."""
    if path.stat().st_size > LARGEST:
        raise faulty(path, f"is larger than {LARGEST >> 20} MiB", "Split the description.")
    data = path.read_bytes()
    try:
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    values = {name: value for name, _, value in _PLAIN_ENTITY.findall(text)}
    if values and len(text) + text.count("&") * max(map(len, values.values())) > LARGEST:
        raise faulty(path, "uses too many entities", "Write their values out.")
    return re.sub(r"&([\w.-]+);", lambda use: values.get(use[1], use[0]), text) if values else text


def _parse(path: Path) -> tuple[str, Element]:
    """What precedes the root, and the root. The parser never sees the document type."""
    text = text_of(path)
    start = next((found.start() for found in _BEFORE_ROOT.finditer(text) if found[1]), 0)
    parser = DefusedXMLParser(target=TreeBuilder(insert_comments=True), forbid_dtd=True)
    try:
        # Blank lines stand in for the start, so that a message names the right line.
        parser.feed(("\n" * text.count("\n", 0, start) + text[start:]).rstrip("\0"))
        root = parser.close()
    except (ParseError, ValueError) as error:
        remedy = "Copy it again, or correct it."
        if "entity" in str(error):
            remedy = "Write the entity's value out; only short, plain ones are filled in."
        raise faulty(path, f"is not well-formed XML: {error}", remedy) from error
    prolog = re.sub(r"\s+encoding\s*=\s*\S[\w-]*\S", "", text[:start].lstrip(), count=1)
    return _DECLARATION if "<!ENTITY" in prolog else prolog, root


def stated(element: Element, *keys: str, default: str = "") -> str:
    """The first of these attributes that an element has, whatever its case."""
    given = {key.lower(): value for key, value in element.attrib.items()}
    return next((given[key.lower()].strip() for key in keys if key.lower() in given), default)


def restate(element: Element, value: str | None, *keys: str) -> None:
    """Set the attribute that has any of these names, or with None remove it."""
    present = [key for key in element.attrib if key.lower() in map(str.lower, keys)]
    for key in present[value is not None :]:
        del element.attrib[key]
    if value is not None:
        element.set([*present, *keys][0], value)


def content(element: Element) -> str:
    """An element's text, without its comments."""
    return " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()


def _is_uniform(grid: Element) -> bool:
    return grid.tag == "Grid" and grid.find("Grid") is None


def _is_temporal(node: Element) -> bool:
    grids = node.findall("Grid")
    times = {time.get("Value") for grid in grids for time in grid.findall("Time")}
    return stated(node, "CollectionType").lower() == "temporal" or len(times) == len(grids) > 1


def _snapshots(node: Element) -> list[list[Element]]:
    if _is_uniform(node):
        return [[node]]
    inner = [_snapshots(child) for child in node if child.tag in ("Domain", "Grid")]
    if _is_temporal(node):
        return [grids for series in inner for grids in series]
    # Grids side by side. One that does not change belongs to every snapshot.
    return [
        [g for s in inner for grids in (s if len(s) == 1 else s[index : index + 1]) for g in grids]
        for index in range(max(map(len, inner), default=0))
    ]


def _times(time: Element, count: int) -> list[float]:
    """The times of a collection's grids, as far as they are written out."""
    try:
        values = [float(word) for item in time for word in content(item).split()]
    except ValueError:
        return []
    if stated(time, "TimeType", "Type").lower() == "hyperslab" and len(values) > 1:
        return [values[0] + index * values[1] for index in range(count)]
    return values


class Document:
    """A description. An element that others referred to is shared among their parents."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.prolog, self.root = _parse(path)
        if self.root.tag != "Xdmf":
            raise faulty(path, "is not XDMF", "Its outermost element must be <Xdmf>.")
        self._roots = {path.resolve(): self.root}
        self._found: dict[tuple[Path, str], list[Element]] = {}
        self._children: dict[Element, list[Element]] = {}
        self._sizes: dict[Element, int] = {}
        self._resolve(self.root, path.resolve(), 0)
        # Only now, because references count the elements as they were written.
        for parent, children in self._children.items():
            parent[:] = children

    def _select(self, file: Path, path: str) -> list[Element]:
        if (file, path) not in self._found:
            holder = Element("")
            holder.append(self._roots[file])
            query = "./" + path.removeprefix("/")
            if steps := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
                node = [holder]
                for step in map(int, steps[1].split("/")[1:]):
                    node = [c for n in node for c in n if isinstance(c.tag, str)][step - 1 : step]
                self._found[file, path] = node
            else:
                try:
                    self._found[file, path] = holder.findall(query)
                except (SyntaxError, TypeError, KeyError, ValueError, StopIteration):
                    self._found[file, path] = []
        if not self._found[file, path]:
            raise faulty(self.path, f"refers to {path}, which it does not hold")
        return self._found[file, path]

    def _targets(self, element: Element, file: Path, depth: int) -> list[Element]:
        """The elements that this one stands for, each resolved."""
        if depth > _DEEPEST:
            raise faulty(self.path, "has references that lead in a circle, or nests too deeply")
        reference = stated(element, "Reference")
        if element.tag == _INCLUDE:
            if name := element.get("href"):
                file = (file.parent / name).resolve()
                if "://" in name or not file.is_file():
                    raise faulty(
                        self.path, f"includes {name}, which is no file here", "Put that file back."
                    )
                if file not in self._roots:
                    self._roots[file] = _parse(file)[1]
            pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", element.get("xpointer", "/*").strip())
            found = self._select(file, pointer)
        elif reference:
            found = self._select(file, content(element) if reference == "XML" else reference)[:1]
        else:
            self._resolve(element, file, depth)
            return [element]
        return [target for each in found for target in self._targets(each, file, depth + 1)]

    def _resolve(self, element: Element, file: Path, depth: int) -> None:
        if element in self._sizes:
            return
        children, size = [], 1 + len(element.text or "") // 4096
        for child in element:
            found = self._targets(child, file, depth + 1)
            children += found
            size += sum(self._sizes[each] for each in found)
            if size > _MOST_ELEMENTS:
                raise faulty(self.path, "is too large once its references are followed")
        self._children[element], self._sizes[element] = children, size

    def files(self) -> list[Path]:
        """This file and those that it includes."""
        return list(self._roots)

    def items(self, within: Element | None = None) -> Iterator[Element]:
        """Each data item of the grids, or of one element, once."""
        holders = self.root.findall("Domain/Grid") or [self.root] if within is None else [within]
        return iter(dict.fromkeys(item for each in holders for item in each.iter("DataItem")))

    def snapshots(self) -> list[list[Element]]:
        """For each moment, the grids that hold values."""
        return _snapshots(self.root)

    def keep(self, grids: list[Element]) -> None:
        """Remove the other grids. Those that stay keep their times."""
        wanted = set(grids)

        def prune(node: Element) -> bool:
            if _is_uniform(node):
                return node in wanted
            children = [child for child in node if child.tag in ("Domain", "Grid")]
            gone = {child for child in children if not prune(child)}
            time = node.find("Time")
            if gone and time is not None and _is_temporal(node):
                for child, value in zip(children, _times(time, len(children)), strict=False):
                    if child.find("Time") is None:
                        child.insert(0, Element("Time", Value=repr(value)))
                gone.add(time)
            node[:] = [child for child in node if child not in gone]
            return any(child not in gone for child in children)

        prune(self.root)

    def encoded(self) -> bytes:
        """The description as a file, which uses the tree up. Shared meshes stay references."""
        for number, domain in enumerate(self.root.findall("Domain"), 1):
            grids = list(dict.fromkeys(domain.iter("Grid")))
            used = {child for grid in grids for child in grid if child.tag in _TEMPLATES}
            spare = (*_TEMPLATES, "DataItem", "Attribute")
            domain[:] = [
                child for child in domain if child in used or child.tag not in spare or not grids
            ]
            home, references = "/Xdmf/Domain" + f"[{number}]" * (number > 1), {}
            for tag in _TEMPLATES:
                for place, shared in enumerate(domain.findall(tag), 1):
                    references[shared] = Element(tag, Reference=f"{home}/{tag}[{place}]")
                    references[shared].tail = "\n"
            for grid in grids:
                grid[:] = [references.get(child, child) for child in grid]
        body = tostring(self.root, encoding="unicode").replace(" />", "/>")
        return f"{self.prolog}{body}\n".encode()
