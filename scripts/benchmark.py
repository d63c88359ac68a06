"""Measure dofield beside its peers. Needs the `bench` extra, Linux and about 10 GiB of memory.

    python scripts/benchmark.py [SECTION…] [--write]

Compare figures only within one run. The fields are synthetic, and every result is checked.
"""

import argparse
import os
import re
from importlib.metadata import version
from pathlib import Path

import benchmark_jobs
import benchmark_kernels
from reporting import DOCS, publish

from dofield.apply.kernels import VECTOR_BYTES

SECTIONS = {
    "shapes": benchmark_kernels.shapes_table,
    "jobs": benchmark_jobs.jobs_table,
    "startup": benchmark_jobs.startup_table,
    "files": benchmark_jobs.files_table,
}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    names = "numba", "numpy", "scipy", "ducc0", "diplib", "opencv-python-headless"
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    return (
        f"{model[1] if model else 'Unknown processor'}, {benchmark_kernels.THREADS} threads, "
        f"{8 * VECTOR_BYTES}-bit vectors; {versions}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"kernels, {', '.join(SECTIONS)} (default: all)",
    )
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    chosen = arguments.sections or ["kernels", *SECTIONS]
    if wrong := set(chosen) - {"kernels", *SECTIONS}:
        parser.error(f"unknown section {wrong.pop()}")
    # A run for another processor has a shorter table of its own.
    target = os.environ.get("NUMBA_CPU_NAME")
    for section in chosen:
        if section == "kernels":
            results = list(benchmark_kernels.measure())
            text = f"{machine()}\n\n{benchmark_kernels.kernels_table(results, brief=bool(target))}"
            if arguments.write and not target:
                benchmark_kernels.kernels_figure(results).savefig(DOCS / "performance.png")
        else:
            text = SECTIONS[section]()
        publish(
            "performance.md", f"{section} {target}" if target else section, text, arguments.write
        )


if __name__ == "__main__":
    main()
