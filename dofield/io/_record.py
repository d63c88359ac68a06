"""The record that travels with a filtered field: one step for each job, stored as JSON."""

import contextlib
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

from dofield.errors import DofieldError, check_version
from dofield.io._source import Variable
from dofield.io._steps import Step

_FORMAT = "dofield-record"
_VERSION = 3
_DAMAGE = ValueError, KeyError, TypeError, IndexError, AttributeError


@dataclass(frozen=True)
class Origin:
    """What the last job read. Checksums stand for what is long, or is the user's own affair."""

    input: str  # The name of its file or folder.
    snapshot: int | None
    dataset: str
    path_crc32: int  # Of the way from the output's folder to the input.
    datasets_crc32: int  # Of the names of all the datasets that the job took.
    values_crc32: int  # Of a small box of the dataset's values.


def _undone(pending: list[Step], step: Step) -> list[Step]:
    """The filters that are left once `step` has undone the last one on each of its axes."""
    left = []
    axes = set(step.numbers)
    for earlier in reversed(pending):
        remaining = tuple(axis for axis in earlier.axes if axis.number not in axes)
        axes -= set(earlier.numbers)
        if remaining:
            left.append(replace(earlier, axes=remaining))
    return left[::-1]


@dataclass(frozen=True)
class Record:
    """What has been done to a field, and to which input."""

    steps: tuple[Step, ...] = ()
    white: float | None = None  # For an image, the value that stands for white.
    missing: float | None = None  # The number in missing cells, if there may be any.
    origin: Origin | None = None  # Releases before 0.3 did not note it.

    @classmethod
    def _parse(cls, text: str, owner: str) -> Self:
        stored = json.loads(text)
        check_version(f"The record of {owner}", stored["version"], _VERSION)
        return cls(
            tuple(map(Step.from_entries, stored["steps"])),
            stored["white"],
            float(stored["missing"]) if "missing" in stored else None,
            Origin(**stored["made_from"]) if "made_from" in stored else None,
        )

    @classmethod
    def of(cls, variable: Variable) -> Self:
        """A variable's record, which is empty if dofield has not touched it."""
        try:
            return cls._parse(variable.record, variable.name) if variable.record else cls()
        except _DAMAGE as error:
            raise damaged_record(variable) from error

    @classmethod
    def if_readable(cls, text: str | None) -> Self | None:
        """The record in a text. A job that needs a damaged or newer one refuses it later."""
        with contextlib.suppress(DofieldError, *_DAMAGE):
            return cls._parse(text, "") if text else None
        return None

    def _history(self) -> tuple[list[Step], bool]:
        """The filters that are still in force, and whether each step undid just the last one."""
        pending: list[Step] = []
        is_in_order = True
        for step in self.steps:
            pending = [earlier.after_stride_of(step) for earlier in pending]
            if step.operation == "filter":
                pending.append(step)
            else:
                left = _undone(pending, step)
                is_in_order = is_in_order and left == pending[:-1]
                pending = left
        return pending, is_in_order

    def pending(self) -> list[Step]:
        """The filters that are not undone, the oldest first, on the axes that they still blur.

        Each has any later strides as its own.
        """
        return self._history()[0]

    def to_undo(self, axes: Collection[int] = ()) -> Step | None:
        """The last pending filter, or the last one along `axes` if the later ones can wait.

        Plain filters along different axes commute. Weighted and masked ones do not.
        """
        pending = self.pending()
        for step in reversed(pending):
            if set(step.numbers) & set(axes):
                return step if step.density is None else pending[-1]
            if step.density is not None or self.missing is not None:
                break
        return pending[-1] if pending else None

    def text(self) -> str:
        """The record as it is stored, in the oldest version that holds it."""
        _, is_in_order = self._history()
        version = max([1 if is_in_order else 3, *(step.version for step in self.steps)])
        stored: dict[str, object] = {"format": _FORMAT, "version": version, "white": self.white}
        stored["steps"] = [step.entries() for step in self.steps]
        if self.missing is not None:
            stored["missing"] = repr(self.missing)  # JSON has no NaN.
        if self.origin is not None:
            stored["made_from"] = asdict(self.origin)
        return json.dumps(stored)


def damaged_record(variable: Variable) -> DofieldError:
    """The refusal of a record that cannot be understood."""
    return DofieldError(
        f"The record of {variable.name} is damaged.\n"
        "Remove its dofield_record, and name the filter with --filter."
    )


def without_steps(text: str | None) -> str:
    """The record of a variable whose grid has changed, so that its filters cannot be undone."""
    if not text:
        return ""
    return replace(Record.if_readable(text) or Record(), steps=(), origin=None).text()


def with_axes(text: str | None, numbers: Mapping[int, int]) -> str | None:
    """A record for a view that numbers the axes otherwise, and may lack a filtered one."""
    record = Record.if_readable(text)
    if record is None:
        return text
    if not all(number in numbers for step in record.steps for number in step.numbers):
        return without_steps(text)
    steps = tuple(step.renumbered(numbers) for step in record.steps)
    return text if steps == record.steps else replace(record, steps=steps).text()
