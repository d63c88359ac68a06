"""Block means, and plans on torch's tensors, beside their peers. Run through benchmark.py."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np
from benchmark_commands import write_snapshot
from benchmark_kernels import CUBE, bell, synthetic
from benchmark_script import copying_script, race
from reporting import Table, medians, table
from skimage.measure import block_reduce

import dofield

if TYPE_CHECKING:
    from torch import Tensor

FACTOR = 4
_RESHAPING = f"""\
        blocks = [n for length in values.shape for n in (length // {FACTOR}, {FACTOR})]
        values = values.reshape(blocks).mean(axis=tuple(range(1, len(blocks), 2)))"""
# A batch and its channels, the shape of one field, the stencil's half-width, and the stride.
BATCHES = [
    ((8, 3), (64, 64, 64), 4, 1),
    ((8, 3), (64, 64, 64), 8, 4),
    ((32, 2), (256, 256), 4, 1),
    ((8, 2), (1024, 1024), 4, 1),
    ((8, 2), (1024, 1024), 14, 1),
    ((64, 1), (65536,), 4, 1),
]


def _array_row(dtype: str) -> list[str]:
    field = synthetic(CUBE, dtype)
    ours = functools.partial(dofield.filter_field, field, dofield.BlockMean(FACTOR))
    peer = functools.partial(block_reduce, field, FACTOR, np.mean)
    np.testing.assert_allclose(ours(), peer(), atol=1e-5)
    seconds, other = medians({"ours": ours, "peer": peer}).values()
    name = "`skimage.measure.block_reduce`"
    return [f"{dtype} array", name, *_times(other, seconds)]


def _command_row() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.h5"), Path(folder, "out.h5")
        write_snapshot(source, CUBE)
        cases = {
            "script": ["-c", copying_script("", _RESHAPING), source, output],
            "ours": ["-m", "dofield", "filter", source, output, "--filter", f"mean:{FACTOR}"],
        }
        other, seconds = race(cases, output, 15).values()
        with h5py.File(source) as old, h5py.File(output) as new:
            np.testing.assert_allclose(new["w"], block_reduce(old["w"][()], FACTOR, np.mean), 1e-5)
    what = "the command, on three float32 components"
    return [what, "a script with h5py and a reshape", *_times(other, seconds)]


def _times(peer: float, ours: float) -> list[str]:
    return [f"{1e3 * peer:.1f}", f"{1e3 * ours:.1f}", f"**{peer / ours:.1f}×**"]


def means_table() -> Table:
    rows = [_array_row("float64"), _array_row("float32"), _command_row()]
    return table([f"`mean:{FACTOR}` of 256³", "peer", "peer, ms", "dofield, ms", "speed-up"], rows)


def _by_torch(weights: "Tensor", stride: int, is_grouped: bool, batch: "Tensor") -> "Tensor":
    """A periodic convolution along each axis. The fields are channels, or else the batch."""
    from torch.nn import functional

    rank, half = batch.ndim - 2, len(weights) // 2
    fields = batch.flatten(0, 1).unsqueeze(0 if is_grouped else 1)
    groups = fields.shape[1]
    fields = functional.pad(fields, [half] * 2 * rank, "circular")
    for axis in range(rank):
        shape = [len(weights) if other == axis else 1 for other in range(rank)]
        strides = [stride if other == axis else 1 for other in range(rank)]
        kernel = weights.reshape(shape).expand(groups, 1, *shape)
        fields = getattr(functional, f"conv{rank}d")(fields, kernel, stride=strides, groups=groups)
    return fields.reshape(*batch.shape[:2], *fields.shape[2:])


def _with_gradient(function: Callable[["Tensor"], "Tensor"], batch: "Tensor") -> None:
    result = function(batch.detach().requires_grad_())
    result.backward(result.detach())


def plans_table() -> Table:
    import torch

    rows = []
    for leading, shape, half, stride in BATCHES:
        batch, stencil = torch.from_numpy(synthetic((*leading, *shape), "float32")), bell(half)
        weights = torch.tensor(stencil.weights, dtype=batch.dtype)
        ways = {
            "ours": dofield.plan_filter(stencil, shape, stride=stride),
            "as channels": functools.partial(_by_torch, weights, stride, True),
            "as a batch": functools.partial(_by_torch, weights, stride, False),
        }
        for way in ways.values():
            np.testing.assert_allclose(way(batch), ways["as a batch"](batch), atol=1e-5)
        forward = {name: functools.partial(way, batch) for name, way in ways.items()}
        both = {name: functools.partial(_with_gradient, way, batch) for name, way in ways.items()}
        ours, *peers = medians(forward, 9).values()
        ours_back, *peers_back = medians(both, 9).values()
        size = " × ".join(map(str, (*leading, *shape)))
        times = _times(min(peers), ours)
        rows.append([size, half, stride, *times, f"**{min(peers_back) / ours_back:.1f}×**"])
    header = ["float32 batch", "M", "stride", "torch, ms", "plan, ms", "speed-up"]
    return table([*header, "with the gradient"], rows)
