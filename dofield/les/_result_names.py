"""From the keys of a formula's mapping to the names of results, such as stress/xy."""

import numbers
from collections.abc import Iterable, Iterator, Mapping

from dofield.errors import ArgumentError
from dofield.les._exact import LETTERS

_GROUPS = "filtered", "models", "spectrum"  # An LES result keeps other things under these names.


def is_pair(key: object) -> bool:
    """Whether a key is (i, j), for two directions."""
    if not isinstance(key, tuple) or len(key) != 2:
        return False
    return all(isinstance(index, numbers.Integral) and index in range(3) for index in key)


def key_name(key: object) -> str:
    """A key as part of a name: (0, 1) is xy."""
    if isinstance(key, tuple):
        return "".join(LETTERS[i] for i in key) if is_pair(key) else "/".join(map(key_name, key))
    if not isinstance(key, str | numbers.Real) or {"", ".", ".."} & set(str(key).split("/")):
        raise ArgumentError(
            f"The key {key!r} cannot name a result.\nUse a word, a number, or a pair (i, j)."
        )
    return str(key)


def stress_name(pair: tuple[int, int]) -> str:
    """The name of one component of the stress."""
    return f"stress/{key_name(pair)}"


def flattened(name: str, result: object) -> Iterator[tuple[str, object]]:
    """A formula's fields as NAME, or as NAME/KEY."""
    if isinstance(result, Mapping) and result:
        for key, value in result.items():
            yield from flattened(f"{name}/{key_name(key)}", value)
    elif result is None or isinstance(result, list | tuple | Mapping):
        found = "a sequence" if result else "nothing"
        raise ArgumentError(
            f"The formula gives {found} for {name}.\nReturn a field, or several in a dict."
        )
    else:
        yield name, result


def _lies_within(name: str, group: str) -> bool:
    return f"{name}/".startswith(f"{group}/")


def check_free(new: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a name that another result has, or that would be a group of results too."""
    others = [*taken, *_GROUPS]
    for name in new:
        if any(_lies_within(name, other) or _lies_within(other, name) for other in others):
            raise ArgumentError(
                f"The name {name} is taken by another result.\n"
                "Give the function, or the key, another name."
            )
        others.append(name)
