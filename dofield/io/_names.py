"""Names for new variables and files, which must differ from one another."""

from collections.abc import Iterable, Iterator


class FreeNames:
    """Gives out each name once. A name that is taken gets a number."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._last_number: dict[tuple[str, str], int] = {}

    def take(self, name: str, ending: str = "") -> str:
        """`name` and its ending, with the first number between them that makes it free."""
        free = name + ending
        number = self._last_number.get((name, ending), 1)
        while free in self._taken:
            number += 1
            free = f"{name}_{number}{ending}"
        self._last_number[name, ending] = number
        self._taken.add(free)
        return free


def groups_above(name: str) -> Iterator[str]:
    """The groups that hold a name, from the innermost to the root, which is ""."""
    while name:
        name = name.rpartition("/")[0]
        yield name


def paths_for(names: Iterable[str], groups: Iterable[str] = ()) -> list[str]:
    """A path for each name in a tree of groups, where nothing is both an array and a group.

    Beside an array rho, the name rho/rho0 becomes rho_rho0.
    """
    split = [[part for part in name.split("/") if part not in ("", ".")] for name in names]
    arrays = {"/".join(parts) for parts in split}
    paths = []
    for parts in split:
        path, *rest = parts or ["field"]
        for part in rest:
            path += f"_{part}" if path in arrays else f"/{part}"
        paths.append(path)
    free = FreeNames([*groups, *(group for path in paths for group in groups_above(path))])
    # Names that needed no change have the first choice.
    order = sorted(range(len(paths)), key=lambda index: paths[index] not in arrays)
    for index in order:
        paths[index] = free.take(paths[index])
    return paths
