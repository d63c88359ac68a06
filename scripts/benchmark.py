"""Measure dofield beside its peers. Needs the `bench` extra, torch, Linux, and 20 GiB of memory.

    python scripts/benchmark.py [SECTION…] [--write]

Compare figures only within one run. The fields are synthetic, and every result is checked.
"""

import argparse
import compileall
import json
import re
from importlib.metadata import version
from pathlib import Path

import benchmark_commands
import benchmark_designs
import benchmark_files
import benchmark_growth
import benchmark_jobs
import benchmark_kernels
import benchmark_learning
import benchmark_restore
import benchmark_script
from reporting import DOCS, publish

import dofield
from dofield.apply.kernels import VECTOR_BYTES

PAGE, DATA = "performance.md", DOCS / "performance.json"
TABLES = {
    "shapes": benchmark_kernels.shapes_table,
    "script": benchmark_script.script_table,
    "commands": benchmark_commands.commands_table,
    "means": benchmark_learning.means_table,
    "plans": benchmark_learning.plans_table,
    "jobs": benchmark_jobs.jobs_table,
    "restore": benchmark_restore.restore_table,
    "files": benchmark_jobs.files_table,
    "gzip": benchmark_files.gzip_table,
    "growth": benchmark_growth.growth_table,
    "startup": benchmark_script.startup_table,
    "designs": benchmark_designs.designs_table,
}
HEADLINES = {
    ("stencil", 4, 1),
    ("stencil", 14, 1),
    ("stencil", 46, 1),
    ("cutoff", 7, 1),
    ("gaussian", 16, 1),
    ("gaussian", 16, 8),
}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    names = (
        "numba",
        "numpy",
        "scipy",
        "ducc0",
        "opencv-python-headless",
        "scikit-image",
        "aPrioriDNS",
    )
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    return (
        f"{model[1] if model else 'Unknown processor'}, {benchmark_kernels.THREADS} threads, "
        f"{8 * VECTOR_BYTES}-bit vectors; {versions}."
    )


def kernels(write: bool) -> list[dict[str, object]]:
    rows = list(benchmark_kernels.measure())
    print(benchmark_kernels.kernels_table(rows))
    if write:
        cube = [row for row in rows if row["field"] == "256³"]
        shown = [row for row in cube if (row["filter"], row["width"], row["stride"]) in HEADLINES]
        publish(PAGE, "kernels", f"{benchmark_kernels.kernels_table(shown)}\n\n{machine()}", write)
        benchmark_kernels.kernels_figure(rows).savefig(DOCS / "performance.png")
    return rows


def main() -> None:
    sections = ["kernels", *TABLES]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(sections)} (default: all)"
    )
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE} and {DATA.name}")
    arguments = parser.parse_args()
    if wrong := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {wrong.pop()}")
    compileall.compile_dir(Path(dofield.__file__).parent, quiet=1)  # As an installer does.
    for section in arguments.sections or sections:
        if section == "kernels":
            rows = kernels(arguments.write)
        else:
            table = TABLES[section]()
            on_page = f"<!-- {section} -->" in (DOCS / PAGE).read_text("utf-8")
            publish(PAGE, section, table, arguments.write and on_page)
            rows = table.records()
        if arguments.write:
            results = json.loads(DATA.read_text("utf-8")) if DATA.exists() else {}
            results[section] = {"machine": machine(), "rows": rows}
            DATA.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    main()
