"""Writing any input's arrays and attributes as HDF5 or Zarr."""

from dataclasses import replace

from dofield.errors import DofieldError
from dofield.io._codec import default_fill
from dofield.io._source import SPARSE_FROM, Outputs, Source, Variable, Write, blocks_of, restated


def declaring_fill(variable: Variable) -> Variable:
    """NetCDF's unwritten cells hold a number that other formats do not know to be missing."""
    fill = default_fill(variable.dtype)
    if fill is None or {"_FillValue", "missing_value"} & set(variable.attrs):
        return variable
    return replace(variable, attrs=variable.attrs | {"_FillValue": fill})


def converted(source: Source, outputs: Outputs) -> dict[str, Variable]:
    """Every variable as a conversion stores it. A large one that was never written is refused."""
    variables = {}
    for name, variable in source.variables.items():
        output = outputs.get(name)
        if not (output and output.record):
            if source.is_netcdf and variable.dtype.kind == "f" and not variable.not_a_field:
                variable = declaring_fill(variable)
            try:
                if variable.nbytes > SPARSE_FROM:
                    source.check(name)
            except DofieldError as error:
                cause = str(error).partition("\n")[0]
                raise DofieldError(
                    f"{cause}\nA conversion would copy it; keep the input's format instead."
                ) from error
        variables[name] = output.stored(variable) if output else variable
    return variables


def group_attrs(source: Source, outputs: Outputs) -> dict[str, dict[str, object]]:
    changed = restated(outputs)
    return {name: attrs | changed.get(name, {}) for name, attrs in source.group_attrs.items()}


def copy_rest(source: Source, outputs: Outputs, write: Write) -> None:
    for name, variable in source.variables.items():
        if name not in outputs:
            for region in blocks_of(variable.shape):
                write(name, region, source.read(name, region))
