"""Opening the output: the input's own format, unless the output's name asks for another."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from dofield.errors import ArgumentError, one_of, warn
from dofield.io._commit import Commit, check_space, files_in, replacing, together
from dofield.io._registry import FORMATS, NPY, ZARR, Format, format_named_by
from dofield.io._source import Output, Outputs, Source, Write
from dofield.io.formats import _xdmf
from dofield.io.formats._binary import raw_sidecar


def _conversion(source: Source, final: Path, outputs: Outputs) -> Format | None:
    """The format that the output's name asks for, unless that is the input's own."""
    suffix = final.suffix.lower()
    format = format_named_by(final)
    if format is None or suffix in (*source.suffixes, source.path.suffix.lower()):
        return None
    if not format.converter:
        own = source.suffixes[0] if source.suffixes else "no suffix"
        others = one_of(format.suffixes[0] for format in FORMATS if format.converter)
        raise ArgumentError(
            f"{source.format} cannot be written as {suffix}.\n"
            f"End the output in {own} to keep the format, or in {others}."
        )
    left = list(source.others)
    if format is NPY:
        if len(outputs) > 1:
            raise ArgumentError(
                f"A .npy file holds one field, not {len(outputs)}.\nChoose one with --dataset."
            )
        left += [name for name in source.variables if name not in outputs]
    if left:
        warn(
            f"{final} will lack {', '.join(left[:8])}.\n"
            "Keep the input's format to carry everything over."
        )
    return format


def _size_needed(source: Source, outputs: Outputs, conversion: Format | None) -> int:
    """The new values uncompressed, and whatever else the output takes from the input."""
    new = sum(output.stored(source.variables[name]).nbytes for name, output in outputs.items())
    if conversion is NPY:
        return new
    if conversion:
        from dofield.io._convert import check_copied

        check_copied(source, outputs)
        return sum(outputs.stored(variable).nbytes for variable in source.variables.values())
    files = files_in(source.path) if ZARR.folder_of(source.path) else [source.path]
    whole = sum(path.stat().st_size for path in files if path.is_file())
    return new + max(whole - sum(source.variables[name].nbytes for name in outputs), 0)


def withdraw_sidecars(commit: Commit, overwrite: bool) -> None:
    """Take away what described the files that a set replaces, unless the set replaces that too."""
    for final in commit.names():
        for old in raw_sidecar(final), *_xdmf.namesakes(final):
            if not old.is_file() or old in commit.names():
                continue
            commit.withdraw(old, overwrite)
            if old != raw_sidecar(final):  # It may be the user's own work.
                with replacing(kept := old.with_name(f"{old.name}.old"), overwrite) as aside:
                    aside.write_bytes(old.read_bytes())
                warn(f"{old} described the old {final}, and becomes {kept}.\nDelete it if unused.")


@contextlib.contextmanager
def open_output(
    source: Source,
    final: Path,
    fields: Mapping[str, Output],
    overwrite: bool,
    resuming: bool = False,
) -> Iterator[Write]:
    """Yield a function that writes blocks. `final` and its sidecars appear only on success.

    Where an output keeps only some points, all else that lies on its grid is thinned alike.
    """
    outputs = Outputs(fields)
    inputs = (source.files(), source.relatives)
    conversion = _conversion(source, final, outputs)
    if conversion and conversion is not NPY:
        from dofield.io._convert import WithLines

        source = WithLines(source)
    thinning = None
    if conversion is not NPY and any(output.kept for output in outputs.values()):
        from dofield.io._thinning import Thinning

        thinning = Thinning(source, outputs)
        outputs = thinning.outputs
    if not conversion:
        source.check_output(final, outputs)
    sidecars = {} if conversion else source.sidecars(final, outputs)
    with together(*inputs) as commit, contextlib.ExitStack() as stack:
        commit.check(final, overwrite)
        check_space(final, _size_needed(source, outputs, conversion))
        # Sidecars come first, so a file under the output's name is a finished job.
        for path, data in sidecars.items():
            # A job that was cut short may have left its sidecars.
            with replacing(path, overwrite or resuming) as aside:
                aside.write_bytes(data)
        temporary = stack.enter_context(replacing(final, overwrite))
        if conversion:
            writing = conversion.converter_function()(source, temporary, outputs)
        else:
            writing = source.rewrite(temporary, final, outputs)
        with writing as write:
            withdraw_sidecars(commit, overwrite or resuming)
            if thinning is not None:
                thinning.write_followers(write)
            yield write
