"""The cache on disk never gives what was not stored for the key, and never stops a program."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dofield import (
    Butterworth,
    Gaussian,
    InfeasibleDesign,
    Stencil,
    TopHat,
    design_forward,
    design_inverse,
)
from dofield.design import default_forward, default_inverse
from dofield.stencil import target_of
from dofield.system import _cache

needs_owners = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="no POSIX permissions here")


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The three folders in the order of preference. None of them exists yet."""
    (tmp_path / "package").mkdir()
    monkeypatch.setattr(_cache, "_PACKAGE", tmp_path / "package")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: str(tmp_path / "home"))
    return (
        tmp_path / "chosen" / "dofield",
        tmp_path / "package" / "__pycache__" / "dofield",
        tmp_path / "home",
    )


def fetch(made, key="key"):
    return _cache.cached("label", key, lambda: made)


def block(folder):
    """Permissions do not bind root, but a file in a folder's place does."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.touch()


def test_an_entry_serves_its_own_key_only(places):
    assert [fetch(b"a"), fetch(b"b"), fetch(b"c", "other")] == [b"a", b"a", b"c"]
    one, other = places[0].iterdir()
    one.write_bytes(other.read_bytes())
    assert {fetch(b"new"), fetch(b"new", "other")} in ({b"a", b"new"}, {b"c", b"new"})


def test_any_damage_means_making_it_again(places):
    fetch(b"the first content")
    (entry,) = places[0].iterdir()
    whole = entry.read_bytes()

    @given(st.integers(0, len(whole) - 1), st.integers(1, 255), st.booleans())
    def check(at, flipped, is_truncated):
        rest = b"" if is_truncated else bytes([whole[at] ^ flipped]) + whole[at + 1 :]
        entry.write_bytes(whole[:at] + rest)
        assert [fetch(b"second"), fetch(b"third")] == [b"second", b"second"]

    check()


@pytest.mark.parametrize("blocked", [0, 1, 2])
def test_the_first_folder_that_can_be_written_is_used(places, blocked):
    for folder in places[:blocked]:
        block(folder)
    assert [fetch(b"a"), fetch(b"b")] == [b"a", b"a"]
    assert [folder for folder in places if folder.is_dir()] == [places[blocked]]


def test_a_read_only_installation_is_still_read(places, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    fetch(b"installed")
    monkeypatch.setattr(os, "access", lambda path, _: Path(path) != places[1])
    assert [fetch(b"b"), fetch(b"c", "other"), fetch(b"d", "other")] == [b"installed", b"c", b"c"]
    assert [len(list(folder.iterdir())) for folder in places[1:]] == [1, 1]


def test_a_home_that_is_unknown_makes_no_folder_here(places, here, monkeypatch):
    block(places[0])
    block(places[1])
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: "~/.cache/dofield")
    assert [fetch(b"a"), fetch(b"b")] == [b"a", b"b"]
    assert not (here / "~").exists()


def test_a_failed_write_leaves_nothing(places, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert fetch(b"a") == b"a"
    assert not list(places[0].iterdir())


@needs_owners
@pytest.mark.parametrize("what", ["file", "folder"])
@pytest.mark.parametrize("how", ["group", "everyone", "owner"])
def test_what_a_stranger_could_have_written_is_not_read(places, what, how):
    fetch(b"theirs")
    path = places[0] if what == "folder" else next(places[0].iterdir())
    if how != "owner":
        path.chmod(0o775 if how == "group" else 0o757)
    elif os.geteuid() == 0:
        os.chown(path, 12345, -1)
    else:
        pytest.skip("only root can give a file away")
    assert [fetch(b"ours"), fetch(b"later")] == [b"ours", b"ours"]


@needs_owners
def test_a_generous_umask_does_not_spoil_the_cache(places):
    before = os.umask(0)
    try:
        assert [fetch(b"a"), fetch(b"b")] == [b"a", b"a"]
    finally:
        os.umask(before)


def test_old_entries_make_room_and_other_files_stay(places, monkeypatch):
    monkeypatch.setattr(_cache, "_MOST_ENTRIES", 6)
    fetch(b"oldest")
    (places[0] / "notes.txt").touch()
    for path in places[0].iterdir():
        os.utime(path, (0, 0))
    for number in range(20):
        fetch(b"later", str(number))
    assert len(list(places[0].iterdir())) <= 7
    assert (places[0] / "notes.txt").exists()
    assert fetch(b"again") == b"again"


@pytest.mark.parametrize("target", [Gaussian(8), Butterworth(4, 1.1), TopHat(2)], ids=repr)
def test_a_kept_design_equals_a_fresh_one_to_the_bit(places, monkeypatch, target):
    forward = design_forward(target)
    fresh = [forward, design_inverse(forward, 7, relaxation=0.9)]
    cold = [default_forward(target), default_inverse(forward, 7, 0.9)]
    monkeypatch.setattr("dofield.design._api._design", None)
    warm = [default_forward(target), default_inverse(forward, 7, 0.9)]
    kh = np.linspace(0, np.pi, 9)
    for expected, *kept in zip(fresh, cold, warm, strict=True):
        for stencil in kept:
            assert stencil.coefficients.tobytes() == expected.coefficients.tobytes()
            assert stencil.record == expected.record
            assert np.array_equal(target_of(stencil)(kh), target_of(expected)(kh))


def test_designs_that_differ_in_their_last_bit_are_kept_apart(places):
    for width in 8.0, np.nextafter(8.0, 9):
        assert default_forward(Gaussian(width)).record["target"]["width"] == width


def test_a_kept_refusal_is_raised_again(places):
    diverging = Stencil([0.0, 0.5])
    for _ in range(2):
        with pytest.raises(InfeasibleDesign, match=r"diverges at kh = 3\.1416"):
            default_inverse(diverging, 3, 1.0)


def test_a_users_function_is_never_kept(places):
    widths = [4.0]

    def target(kh):
        return np.exp(-((widths[0] * kh) ** 2) / 24)

    narrow = default_forward(target)
    widths[0] = 8.0
    assert default_forward(target).half_width > narrow.half_width
