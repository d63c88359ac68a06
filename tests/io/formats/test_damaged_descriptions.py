"""Whatever is done to a description or to record markers, the result is right or a refusal."""

import contextlib
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings, strategies as st
from reference import save
from solver_files import (
    CELLS,
    SHARED,
    STRETCHED,
    attribute,
    binary,
    blastnet,
    contents,
    describe,
    grid,
    hdf,
    noise,
    records,
    series,
)

from dofield import DofieldError, DofieldWarning
from dofield.io import Output, ReadHints, open_output, open_source, select

WORDS = [
    *(
        "",
        "0",
        "-1",
        "1",
        "2",
        "7",
        "1e999",
        "nan",
        "9" * 30,
        "6 10 12",
        "720",
        "x",
        "é",
        ":",
        "..",
    ),
    *("XML", "HDF", "Binary", "Function", "HyperSlab", "Cell", "Big", "XYZ", "Grid", "DataItem"),
    *("<", ">", '"', "&", "&e;", "/Xdmf", "//*", "[", "u.bin", "u.h5", "<!--", "\0"),
]
EDITS = st.lists(st.tuples(st.integers(0, 10**4), st.sampled_from(WORDS)), min_size=1, max_size=3)
JSON = st.recursive(
    st.sampled_from([None, True, -1, 0, 6, 1.5, 10**30, "", "..", "/", "\0", "grid", "info.json"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("xy"), inner),
    max_leaves=4,
)


@contextlib.contextmanager
def scratch():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore", category=DofieldWarning),
    ):
        yield


def copied(input, output, raw=None):
    """Write an input again as float32. Returns its fields, or None after a proper refusal."""
    before = contents()
    try:
        with open_source(input, raw) as source:
            values = {name: source.read(name) for name in select(source, None)}
            outputs = dict.fromkeys(values, Output(np.dtype("f4"), "{}"))
            with open_output(source, Path(output), outputs, False) as write:
                for name, array in values.items():
                    with np.errstate(all="ignore"):
                        values[name] = array.astype("f4")
                    write(name, tuple(slice(0, n) for n in array.shape), values[name])
    except DofieldError as error:
        assert len(str(error).splitlines()) == 2, error
        assert contents() == before
        return None
    assert before.items() <= contents().items()
    with open_source(output) as source:
        written = [source.read(name) for name in source.variables]
    for array in values.values():
        assert any(np.array_equal(array, each, equal_nan=True) for each in written)
    return values


@settings(max_examples=100)
@given(EDITS, st.sampled_from(["in.xmf", "u.bin", "u.h5"]), st.none() | st.integers(0, 3000))
@example([], "in.xmf", None)
@example([], "u.bin", None)
def test_damaged_xdmf(edits, input, length):
    with scratch():
        noise(shape=(2, 6, 10, 12)).tofile("u.bin")
        save("u.h5", v=noise(shape=(2, 6, 10, 12)), w=noise(1))
        slab = (
            '<DataItem ItemType="HyperSlab"><DataItem Dimensions="3 4">1 0 0 0 1 1 1 1 1 6 10 12'
            f"</DataItem>{hdf('u.h5:/v', '2 6 10 12')}</DataItem>"
        )
        later = binary("u.bin", 'Precision="8" Endian="Little" Seek="5760"')
        first = grid(SHARED, attribute("u", binary("u.bin")), attribute("v", slab))
        second = grid(CELLS, attribute("u", later), attribute("w", hdf("&e;:/w"), 'Center="Cell"'))
        describe("in.xmf", STRETCHED, series(first, second), entities='<!ENTITY e "u.h5">')
        tokens = re.split(r"([\w.]+)", Path("in.xmf").read_text())
        for place, word in edits:
            tokens[place * 2 % (len(tokens) - 1) + 1] = word
        text = "".join(tokens)[: length if length and length % 4 == 0 else None]
        Path("in.xmf" if input == "in.xmf" else "u.xmf").write_text(text, "utf-8")
        fields = copied(input, f"out{Path(input).suffix}")
        if not edits:
            np.testing.assert_array_equal(fields["000/u"], noise().astype("f4"))


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@settings(max_examples=60)
@given(st.integers(0, 999), JSON, st.booleans())
@example(5, None, True)  # The number of snapshots.
def test_damaged_info_json(place, value, delete):
    with scratch():
        (fields,) = blastnet()
        info = json.loads(Path("dns/info.json").read_text())
        entries = list(places(info))
        node, key = entries[place % len(entries)]
        node[key] = value
        if delete:
            del node[key]
        Path("dns/info.json").write_text(json.dumps(info))
        found = copied("dns", "out")
        assert found or key not in ("id", "time [s]", "snapshots"), "nothing depends on this key"
        for name, values in (found or {}).items():
            np.testing.assert_array_equal(values, fields[name])


@settings(max_examples=150)
@given(
    st.sampled_from(["<i4", ">i4", "<i8"]),
    st.sampled_from([100, 1 << 30]),
    st.integers(0, 10**4),
    st.none() | st.integers(0, 255),
)
@example("<i4", 100, 5, 0)  # A letter of the first record.
@example("<i4", 100, 240, None)  # Cut to the size of the field.
@example("<i8", 100, 240, None)
@example(">i4", 1 << 30, 240, None)
def test_damaged_records(marker, longest, place, byte):
    with scratch():
        u, form = (
            noise(shape=(5, 6), dtype=f"{marker[0]}f8"),
            {"marker": marker, "longest": longest},
        )
        data = bytearray(records(b"head", u.tobytes(), b"tail", **form))
        blank = records(b"head", bytes(u.nbytes), b"tail", **form)
        full = records(b"head", b"\xff" * u.nbytes, b"tail", **form)
        around = [at for at in range(len(data)) if blank[at] == full[at]]
        if byte is None:
            del data[place % len(data) :]
        else:
            data[around[place % len(around)]] = byte
        Path("in.dat").write_bytes(data)
        found = copied("in.dat", "out.dat", ReadHints((5, 6), "f8"))
        if byte is not None:  # Only a changed marker is damage.
            at = around[place % len(around)]
            is_text = blank[at] != records(b"????", bytes(u.nbytes), b"????", **form)[at]
            assert bool(found) or not (is_text or byte == blank[at])
        for values in (found or {}).values():
            np.testing.assert_array_equal(values, u.astype("f4"))
