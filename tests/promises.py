"""What a release promises: its names and flags, and the results of scripts written against it.

Run as a program, this records the promises of whichever dofield is on the path:

    mkdir old && git archive 7477082 | tar -x -C old
    PYTHONPATH=old python tests/promises.py tests/fixtures/release-0.1

Release 0.2 is commit 5ebce28.
"""

import contextlib
import dataclasses
import inspect
import json
import runpy
import sys
import tempfile
import typing
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image
from random_cases import REFUSED, Case, results
from reference import SAMPLE, datasets, load, save
from shell import commands

import dofield
from dofield.cli import main
from dofield.cli._parser import build_parser

RECORDED_CASES = 300


def _shown(default):
    """A function's own text holds its address."""
    return default.__name__ if inspect.isfunction(default) else repr(default)


def _keywords_of_job(function):
    """The defaults of the keywords that a file job takes as **options."""
    module = inspect.getmodule(function)
    if dofield.__version__.startswith("0.1"):
        unused = getattr(module, "_NOT_FOR_LES", ())
        shared = inspect.signature(module.FileOptions).parameters
        return {name: each.default for name, each in shared.items() if name not in unused}
    from dofield.options import options_of

    hint = typing.get_type_hints(function)[inspect.getfullargspec(function).varkw]
    [kind] = typing.get_args(hint)
    return {
        name: inspect.Parameter.empty if option.is_required else option.default
        for name, option in options_of(kind).items()
    }


def _parameters(function):
    """The positional parameters in order, and every parameter that has a name, with its default."""
    found = dict(inspect.signature(function).parameters)
    if keywords := found.pop("options", None):
        for name, default in _keywords_of_job(function).items():
            found[name] = keywords.replace(name=name, kind=keywords.KEYWORD_ONLY, default=default)
    words = {p: n if p.default is p.empty else f"{n}={_shown(p.default)}" for n, p in found.items()}
    return {
        "positional": [word for p, word in words.items() if p.kind == p.POSITIONAL_OR_KEYWORD],
        "named": list(words.values()),
    }


def names():
    """Each public name and each public member of a class, with its parameters if it has any."""
    found = {}
    for name in dofield.__all__:
        thing = getattr(dofield, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = {"bases": [base.__name__ for base in thing.__mro__[1:]]}
            continue
        found[name] = _parameters(thing)
        members = dict(inspect.getmembers(thing)) if inspect.isclass(thing) else {}
        if dataclasses.is_dataclass(thing):
            members |= dict.fromkeys(field.name for field in dataclasses.fields(thing))
        for key, member in members.items():
            if not key.startswith("_"):
                found[f"{name}.{key}"] = _parameters(member) if inspect.isfunction(member) else {}
    return found


def flags():
    """Each command's arguments, with the number of values that each takes."""
    [parsers] = (action.choices for action in build_parser()._actions if action.dest == "command")
    found = {}
    for name, parser in parsers.items():
        counts = {action: 1 if action.nargs is None else action.nargs for action in parser._actions}
        found[name] = {
            "positional": [count for a, count in counts.items() if not a.option_strings],
            "flags": {flag: count for a, count in counts.items() for flag in a.option_strings},
            "required": [a.option_strings[-1] for a in counts if a.option_strings and a.required],
        }
    return found


def _digest(name, value):
    """An array as its shape, its type, its rms, and two sums in which every cell counts."""
    if isinstance(value, Mapping):
        return {k: v for key in value for k, v in _digest(f"{name}/{key}", value[key]).items()}
    array = np.asarray(value)
    values = np.nan_to_num(array.astype(float).ravel(), nan=1.0)
    waves = np.cos(np.outer([0.7, 1.3], np.arange(values.size) ** 2.0)) / np.sqrt(values.size)
    numbers = [np.sqrt(np.mean(values**2)), *waves @ values]
    kind = f"{array.dtype.name}{list(array.shape)}"
    return {name: [kind, *(float(f"{number:.10g}") for number in numbers)]}


def _write_inputs():
    """Every third point of the sample, with a synthetic density, as HDF5, raw, NumPy and PNG."""
    u, v, w = (load(SAMPLE, name)[::3, ::3, ::3].astype(float) for name in "uvw")
    Path("run").mkdir()
    save("flow.h5", u=u, v=v, w=w, rho=1.5 + np.tanh(u * v) / 2)
    save("run/a.h5", u=u.astype("f4"))
    save("run/b.h5", u=v.astype("f4"))
    Path("u.raw").write_bytes(bytes(16) + u[:12].astype(">f4").tobytes("F"))
    np.save("ghosts.npy", np.pad(u, 2, "wrap"))
    np.save("ends.npy", np.pad(u, (0, 1), "wrap"))
    np.save("holes.npy", np.where(v > v.std(), np.nan, u))
    Image.fromarray((128 + 100 * np.tanh(load(SAMPLE)[0])).astype("u1")).save("picture.png")


def script_results(folder):
    """Run a release's Python script in the current folder."""
    _write_inputs()
    return _digest("results", runpy.run_path(str(folder / "script.py"))["results"])


def command_results(folder):
    """Run a release's commands in the current folder, and digest all that they put in out/."""
    _write_inputs()
    Path("out/batch").mkdir(parents=True)
    for arguments in commands((folder / "commands.sh").read_text("utf-8")):
        assert main(arguments) == 0, arguments
    readers = {
        ".h5": lambda path: {k: v for k, v in datasets(path).items() if not k.endswith("record")},
        ".npy": np.load,
        ".tif": lambda path: np.array(Image.open(path)),
        ".csv": lambda path: np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1),
        ".txt": lambda path: np.loadtxt(path, comments=["!", "#"]),
    }
    files = sorted(path for path in Path("out").rglob("*") if path.is_file())
    return _digest("files", {path.as_posix(): readers[path.suffix](path) for path in files})


def case_results(seeds, route):
    """Digests of the random cases with these seeds, computed in the current folder."""
    digests = {}
    for seed in seeds:
        found = results(Case.drawn(seed), route, Path())
        digests |= {str(seed): [REFUSED]} if found == REFUSED else _digest(seed, found)
    return digests


def _record(folder):
    promises = {"names": names(), "flags": flags()}
    runs = {"script": script_results, "commands": command_results}
    if hasattr(dofield, "Cutoff"):  # The random cases need release 0.2 or later.
        runs["cases"] = lambda _: case_results(range(RECORDED_CASES), "numpy")
    for key, run in runs.items():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            promises[key] = run(folder)
    for key, entries in promises.items():
        lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        (folder / f"{key}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    print(f"Recorded dofield {dofield.__version__} from {Path(dofield.__file__).parent}.")


if __name__ == "__main__":
    _record(Path(sys.argv[1]).resolve())
