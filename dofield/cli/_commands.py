"""What each command does. Each imports only what it uses, when it runs."""

import json as json_module
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dofield.errors import ArgumentError, DofieldError
from dofield.io import check_figure_name, check_output, is_zarr, replacing


def _check(
    outputs: list[str | None], overwrite: bool, inputs: list[str], plot: str | None = None
) -> None:
    """Refuse bad output names before any work is done."""
    names = [name for name in (*outputs, plot) if name]
    for index, name in enumerate(names):
        check_output(name, overwrite, inputs)
        if Path(name).resolve() in (Path(other).resolve() for other in names[:index]):
            raise ArgumentError(f"{name} is named for two outputs.\nGive each its own name.")
    if plot:
        check_figure_name(plot)


def _grid(options: dict[str, Any]) -> dict[str, Any]:
    from dofield.design import parse_number

    if "spacing" in options:
        options["spacing"] = [parse_number(word, "--spacing: ") for word in options["spacing"]]
    return options | {"verbose": True}


def demo(folder: str, overwrite: bool = False) -> None:
    from dofield.jobs import run_demo

    run_demo(folder, overwrite)


def design(
    source: str,
    output: str | None = None,
    plot: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    from dofield.design import describe_design, design_from, save_design

    _check([output], overwrite, [source], plot)
    inverse: dict[str, Any] = {
        key: options.pop(key) for key in ("order", "relaxation") if key in options
    }
    result = design_from(source, options, inverse)
    print(describe_design(result))
    if output:
        save_design(output, result.forward, result.inverse)
        print(f"wrote {output}")
    if plot:
        result.plot(plot)
        print(f"wrote {plot}")


def _each_file(
    job: Callable[..., Any], inputs: list[str], output: str, options: dict[str, Any]
) -> int:
    """Run a job on each input. One bad file does not stop the others."""
    options = _grid(options)
    filters = options.get("filter") or []
    if (
        len(inputs) == 1
        and not output.endswith(("/", os.sep))
        and (not Path(output).is_dir() or is_zarr(output))
    ):
        check_output(output, True, filters)
        job(inputs[0], output, **options)
        return 0
    if Path(output).is_file() or is_zarr(output):
        raise ArgumentError(
            f"{output} is a file, but several inputs need a folder.\n"
            "End the command with a folder's name."
        )
    names = [Path(name).name for name in inputs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ArgumentError(
            f"Two inputs are both named {twice[0]}.\nSend them to different folders."
        )
    Path(output).mkdir(parents=True, exist_ok=True)
    failures = 0
    for source, name in zip(inputs, names, strict=True):
        try:
            check_output(Path(output) / name, True, [*inputs, *filters])
            job(source, Path(output) / name, **options)
        except DofieldError as error:
            failures += 1
            print(f"dofield: {source}: {error}", file=sys.stderr)
    return int(failures > 0)


def filter(inputs: list[str], output: str, **options: Any) -> int:
    from dofield.jobs import filter_file

    return _each_file(filter_file, inputs, output, options)


def reconstruct(inputs: list[str], output: str, **options: Any) -> int:
    from dofield.jobs import reconstruct_file

    return _each_file(reconstruct_file, inputs, output, options)


def compare(
    input: str,
    plot: str | None = None,
    json: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    from dofield.jobs import compare_file
    from dofield.plots import plot_comparison

    _check([json], overwrite, [input], plot)
    comparison = compare_file(input, **_grid(options))
    print(comparison.table())
    if json:
        with replacing(json) as temporary:
            temporary.write_text(
                json_module.dumps([row._asdict() for row in comparison.rows], indent=1)
            )
    if plot:
        plot_comparison(comparison, plot)


def les(input: str, output: str, plot: str | None = None, **options: Any) -> None:
    from dofield.jobs import les_file
    from dofield.les import score_table
    from dofield.plots import plot_les

    _check([output], options.get("overwrite", False), [input, *options["filter"]], plot)
    if "models" in options:
        options["models"] = [model for model in options["models"] if model is not None]
    scores = les_file(input, output, **_grid(options))
    if scores:
        print(score_table(scores))
    if plot:
        plot_les(output, scores, plot)


def info(
    file: str,
    shape: Any = None,
    dtype: Any = None,
    offset: int | None = None,
    fortran_order: bool = False,
) -> None:
    from dofield.io import RawLayout
    from dofield.jobs import describe_file

    print(describe_file(file, RawLayout(shape, dtype, offset, fortran_order)))


def export(
    source: str,
    name: str,
    format: str | None = None,
    output: str | None = None,
    overwrite: bool = False,
) -> None:
    from dofield.design import design_from, export_design

    _check([output], overwrite, [source])
    format = format or {".h": "c", ".c": "c", ".f90": "fortran"}.get(
        Path(output or "").suffix.lower(), "text"
    )
    text = export_design(design_from(source), format, name=name)
    if output is None:
        sys.stdout.write(text)
        return
    with replacing(output) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"wrote {output}")
