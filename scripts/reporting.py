"""Timing, tables and their place in the docs, for the scripts beside this file."""

import re
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def medians(cases: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Median seconds of each case, interleaved so that a noisy machine treats them alike.

    A case that takes ten times the quickest runs three times if it is over 0.3 s, and once if it
    is over 1.5 s.
    """
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        quickest = min(min(taken, default=0.0) for taken in times.values())
        for name, case in cases.items():
            slow = 1.5 if len(times[name]) < 3 else 0.3
            if times[name] and min(times[name]) > max(slow, 10 * quickest):
                continue
            start = time.perf_counter()
            case()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(taken) for name, taken in times.items()}


@dataclass(frozen=True)
class Table:
    """Results, whose text is a Markdown table."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)

    def records(self) -> list[dict[str, str]]:
        """The rows by their headings, without markup."""
        plain = [
            [re.sub(r"[*`]", "", str(cell)) for cell in line] for line in (self.header, *self.rows)
        ]
        return [dict(zip(plain[0], line, strict=True)) for line in plain[1:]]


table = Table


def publish(page: str, name: str, text: object, write: bool) -> None:
    """Print a result, and with `write` put it between its markers in a page of the docs."""
    print(f"\n{name}\n\n{text}", flush=True)
    if not write:
        return
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    edited, count = pattern.subn(
        lambda m: f"{m[1]}{text}\n{m[2]}", (DOCS / page).read_text("utf-8")
    )
    if count != 1:
        raise SystemExit(f"docs/{page} needs one pair of markers: <!-- {name} --> and <!-- end -->")
    (DOCS / page).write_text(edited, "utf-8")
