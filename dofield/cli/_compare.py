"""dofield compare"""

import json
from dataclasses import replace
from typing import Unpack

from dofield.cli._arguments import FILTER, Positional
from dofield.cli._commands import Command
from dofield.cli._outputs import check_outputs
from dofield.cli._sections import SECTIONS
from dofield.io import replacing, together
from dofield.jobs import CompareOptions, compare_file
from dofield.options import Option, options_of
from dofield.plots import plot_comparison

# A comparison is of one field in memory, and writes no fields.
_UNUSED = ("memory", "scheduler", "workers", "skip_existing")


def _run(
    input: str,
    filter: list[str],
    plot: str | None = None,
    table: str | None = None,
    **options: Unpack[CompareOptions],
) -> None:
    check_outputs([table], options.get("overwrite", False), [input], plot)
    options["verbose"] = True
    comparison = compare_file(input, filter, **options)
    print(comparison.table())
    with together([input]):
        if table:
            rows = [row._asdict() for row in comparison.rows]
            with replacing(table) as temporary:
                temporary.write_text(json.dumps(rows, indent=1))
        if plot:
            plot_comparison(comparison, plot)


COMMAND = Command(
    run=_run,
    positionals=[
        Positional("input", "IN", "Its first field is used, unless --dataset names another.")
    ],
    options={
        "filter": FILTER,
        "plot": Option("Save a figure.", value="FILE"),
        "table": Option("Save the table as JSON.", value="FILE", flags=("--json",)),
        **{
            name: option
            for name, option in options_of(CompareOptions).items()
            if name not in _UNUSED
        },
        "datasets": replace(
            options_of(CompareOptions)["datasets"],
            help="The field to use. Only the first that is named counts.",
        ),
    },
    sections=SECTIONS,
    examples=["snapshot.h5 --filter gaussian:4 --order auto,50,500 --plot compare.png"],
)
