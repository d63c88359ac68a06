"""Following the XPath expressions and XPointers by which XDMF's elements refer to others."""

import collections
import re
from xml.etree.ElementTree import Element, ElementTree

# A child, picked by its number or by one attribute.
_STEP = r"""/(\w+|\*)(?:\[(\d{1,9})\]|\[@(\w+)\s*=\s*("[^"]*"|'[^']*')\])?"""
_Children = dict[tuple[str, str, str], list[Element]]


class Pointers:
    """Finds elements in one file, as it was written.

    Each step of a long series may refer to an element of its own. So plain paths go through an
    index, and only the others search the whole tree.
    """

    def __init__(self, root: Element) -> None:
        self._root = root
        self._top = Element("")
        self._top.append(root)
        self._children: dict[Element, _Children] = {}
        self._found: dict[str, list[Element]] = {}

    def _index(self, parent: Element) -> _Children:
        """A parent's children by tag, and by tag, attribute and value."""
        if parent not in self._children:
            index: _Children = collections.defaultdict(list)
            self._children[parent] = index
            for child in parent:
                if not isinstance(child.tag, str):  # A comment.
                    continue
                for tag in child.tag, "*":
                    for key, value in ("", ""), *child.attrib.items():
                        index[tag, key, value].append(child)
        return self._children[parent]

    def _by_steps(self, path: str) -> list[Element]:
        found = [self._top]
        for tag, number, key, quoted in re.findall(_STEP, path):
            picked = slice(max(int(number) - 1, 0), int(number)) if number else slice(None)
            found = [
                child
                for parent in found
                for child in self._index(parent).get((tag, key, quoted[1:-1]), [])[picked]
            ]
        return found

    def _by_search(self, path: str) -> list[Element]:
        import elementpath

        try:
            found = elementpath.select(
                ElementTree(self._root), path, parser=elementpath.XPath1Parser
            )
        except elementpath.ElementPathError as error:
            raise ValueError(error.message) from error
        nodes = found if isinstance(found, list) else []
        return [node for node in nodes if isinstance(node, Element)]

    def select(self, pointer: str) -> list[Element]:
        """The elements that a pointer stands for. Raises ValueError if it is not XPath."""
        if pointer not in self._found:
            path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip(), flags=re.DOTALL)
            if numbers := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
                path = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
            # The root is the only element of its name.
            path = re.sub(r"^/{0,2}Xdmf\b", "/Xdmf", path)
            is_plain = re.fullmatch(f"(?:{_STEP})+", path)
            self._found[pointer] = self._by_steps(path) if is_plain else self._by_search(path)
        return self._found[pointer]
