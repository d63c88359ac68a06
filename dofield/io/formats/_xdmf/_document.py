"""An XDMF file as a tree, with its references and inclusions resolved."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, tostring

from defusedxml.ElementTree import DefusedXMLParser

from dofield.errors import DofieldError
from dofield.io.formats._xdmf._pointers import Pointers

LARGEST = 64 << 20
_MOST_ELEMENTS = 1 << 21
_DEEPEST = 64
# VTK's writer declares the namespace of a draft from 2003.
_INCLUDES = [f"{{http://www.w3.org/{year}/XInclude}}include" for year in (2001, 2003)]
_PLAIN_ENTITY = re.compile(r"<!ENTITY\s+([\w.-]+)\s+([\"'])([^&<%]{0,300}?)\2")
_BEFORE_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|(<Xdmf\b)", re.DOTALL)
_DECLARATION = '<?xml version="1.0" ?>\n'
TEMPLATES = ("Topology", "Geometry")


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
    spare = present if value is None else present[1:]
    for key in spare:
        del element.attrib[key]
    if value is not None:
        element.set(present[0] if present else keys[0], value)


def content(element: Element) -> str:
    """An element's text, without its comments."""
    return " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()


def data_items(holders: Iterable[Element]) -> Iterator[Element]:
    """Each data item within some elements, once."""
    return iter(dict.fromkeys(item for holder in holders for item in holder.iter("DataItem")))


class _Resolver:
    """Puts the elements that references and inclusions stand for in their places."""

    def __init__(self, path: Path, root: Element) -> None:
        self._path = path
        self.pointers = {path.resolve(): Pointers(root)}  # By file.
        self._children: dict[Element, list[Element]] = {}
        self._sizes: dict[Element, int] = {}
        self._resolve(root, path.resolve(), 0)
        # Only now, because references count the elements as they were written.
        for parent, children in self._children.items():
            parent[:] = children

    def _select(self, file: Path, pointer: str) -> list[Element]:
        try:
            found = self.pointers[file].select(pointer)
        except ValueError as error:
            raise faulty(self._path, f"refers to {pointer}, which is not XPath: {error}") from error
        if not found:
            raise faulty(self._path, f"refers to {pointer}, which it does not hold")
        return found

    def _included(self, file: Path, name: str) -> Path:
        file = (file.parent / name).resolve()
        if "://" in name or not file.is_file():
            problem = f"includes {name}, which is no file here"
            raise faulty(self._path, problem, "Put that file back.")
        if file not in self.pointers:
            self.pointers[file] = Pointers(_parse(file)[1])
        return file

    def _targets(self, element: Element, file: Path, depth: int) -> list[Element]:
        """The elements that this one stands for, each resolved."""
        if depth > _DEEPEST:
            raise faulty(self._path, "has references that lead in a circle, or nests too deeply")
        reference = stated(element, "Reference")
        if element.tag in _INCLUDES:
            if name := element.get("href"):
                file = self._included(file, name)
            found = self._select(file, element.get("xpointer", "/*"))
        elif reference:
            found = self._select(file, content(element) if reference == "XML" else reference)[:1]
        elif str(element.tag).endswith("}include"):  # To pass it over would leave fields out.
            problem = f"has an inclusion in the unknown namespace {element.tag[1:-8]}"
            raise faulty(self._path, problem, f"Declare it as {_INCLUDES[0][1:-8]}.")
        else:
            self._resolve(element, file, depth)
            return [element]
        return [target for match in found for target in self._targets(match, file, depth + 1)]

    def _resolve(self, element: Element, file: Path, depth: int) -> None:
        if element in self._sizes:
            return
        children = []
        size = 1 + len(element.text or "") // 4096
        for child in element:
            found = self._targets(child, file, depth + 1)
            children += found
            size += sum(self._sizes[target] for target in found)
            if size > _MOST_ELEMENTS:
                raise faulty(self._path, "is too large once its references are followed")
        self._children[element] = children
        self._sizes[element] = size


@dataclass(frozen=True)
class Document:
    """A description. An element that others referred to is shared among their parents."""

    path: Path
    prolog: str
    root: Element
    files: list[Path]  # This file and those that it includes.

    @classmethod
    def parse(cls, path: Path) -> Self:
        """The description in a file."""
        prolog, root = _parse(path)
        if root.tag != "Xdmf":
            raise faulty(path, "is not XDMF", "Its outermost element must be <Xdmf>.")
        return cls(path, prolog, root, list(_Resolver(path, root).pointers))

    def items(self) -> Iterator[Element]:
        """Each data item of the grids, once."""
        return data_items(self.root.findall("Domain/Grid") or [self.root])

    def encoded(self) -> bytes:
        """The description as a file, which uses the tree up. Shared meshes stay references."""
        for number, domain in enumerate(self.root.findall("Domain"), 1):
            grids = list(dict.fromkeys(domain.iter("Grid")))
            used = {child for grid in grids for child in grid if child.tag in TEMPLATES}
            domain[:] = [child for child in domain if child in used or child.tag not in TEMPLATES]
            home = f"/Xdmf/Domain[{number}]" if number > 1 else "/Xdmf/Domain"
            references = {}
            for tag in TEMPLATES:
                for place, shared in enumerate(domain.findall(tag), 1):
                    references[shared] = Element(tag, Reference=f"{home}/{tag}[{place}]")
                    references[shared].tail = "\n"
            for grid in grids:
                grid[:] = [references.get(child, child) for child in grid]
        body = tostring(self.root, encoding="unicode").replace(" />", "/>")
        return f"{self.prolog}{body}\n".encode()
