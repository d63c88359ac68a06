"""Simulate forced, triply periodic turbulence and save one snapshot.

    python scripts/make_sample.py data/turbulence.h5

Pseudo-spectral Navier–Stokes in a box of side 2π: rotational form, two-thirds dealiasing,
fourth-order Runge–Kutta, and a constant power fed into the modes with |k| < 2.5. The snapshot
keeps the modes of the run on the smallest even grid that holds them, so it is exact, and has
energy up to its own Nyquist wavenumber.
"""

import argparse

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[np.generic]
AXES = (1, 2, 3)
POWER = 0.1


class Flow:
    """The velocity's Fourier modes, with components and axes both in x, y, z order."""

    def __init__(self, size: int, viscosity: float, seed: int) -> None:
        self.size, self.viscosity = size, viscosity
        line = np.fft.fftfreq(size, 1 / size)
        self.k = np.array(
            np.meshgrid(line, line, np.abs(line[: size // 2 + 1]), indexing="ij"), np.float32
        )
        self.k2 = (self.k**2).sum(axis=0)
        self.kept = (np.abs(self.k) < size / 3).all(axis=0) & (self.k2 > 0)
        self.forced = (self.k2 < 2.5**2) & self.kept
        noise = np.random.default_rng(seed).standard_normal((3, size, size, size), np.float32)
        self.modes = self.project(self.to_modes(noise) * np.exp(-self.k2 / 16))
        self.modes *= np.float32(np.sqrt(0.4 / self.energy(self.modes)))

    def to_modes(self, values: Array) -> Array:
        return fft.rfftn(values, axes=AXES, norm="forward", workers=-1)

    def to_values(self, modes: Array) -> Array:
        return fft.irfftn(modes, axes=AXES, norm="forward", workers=-1)

    def project(self, modes: Array) -> Array:
        along = (self.k * modes).sum(axis=0) / np.maximum(self.k2, 1)
        return (modes - self.k * along) * self.kept

    def energy(self, modes: Array) -> float:
        power = np.abs(modes) ** 2
        return float(power.sum() - power[..., 0].sum() / 2)

    def rate(self, modes: Array) -> Array:
        vorticity = self.to_values(1j * np.cross(self.k, modes, axis=0))
        advection = self.to_modes(np.cross(self.to_values(modes), vorticity, axis=0))
        large = modes * self.forced
        forcing = large * (POWER / (2 * self.energy(large)))
        return self.project(advection) + forcing - self.viscosity * self.k2 * modes

    def advance(self, duration: float) -> None:
        while duration > 0:
            step = min(duration, 5 / self.size / float(np.abs(self.to_values(self.modes)).max()))
            first = self.rate(self.modes)
            second = self.rate(self.modes + step / 2 * first)
            third = self.rate(self.modes + step / 2 * second)
            fourth = self.rate(self.modes + step * third)
            self.modes += step / 6 * (first + 2 * (second + third) + fourth)
            duration -= step

    def snapshot(self) -> Array:
        half = -(-self.size // 3)
        rows = np.r_[0:half, -half:0]
        return self.to_values(self.modes[:, rows][:, :, rows][..., : half + 1].astype(complex))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output")
    parser.add_argument("--size", type=int, default=90, help="points per side of the run")
    parser.add_argument("--viscosity", type=float, default=0.006)
    parser.add_argument("--time", type=float, default=20.0)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    flow = Flow(arguments.size, arguments.viscosity, arguments.seed)
    flow.advance(arguments.time)

    velocity, viscosity = flow.snapshot(), arguments.viscosity
    energy, dissipation = (
        flow.energy(flow.modes),
        2 * viscosity * flow.energy(np.sqrt(flow.k2) * flow.modes),
    )
    slopes = np.array(
        [flow.to_values(1j * flow.k[axis] * flow.modes)[axis] for axis in range(3)], float
    )
    facts = {
        "viscosity": viscosity,
        "time": arguments.time,
        "energy": energy,
        "dissipation": dissipation,
        "taylor_reynolds_number": energy * np.sqrt(20 / (3 * viscosity * dissipation)),
        "kmax_eta": arguments.size / 3 * (viscosity**3 / dissipation) ** 0.25,
        "derivative_skewness": np.mean(slopes**3) / np.mean(slopes**2) ** 1.5,
    }
    with h5py.File(arguments.output, "w") as file:
        file.attrs.update(
            facts, title="Simulated forced isotropic turbulence, from dofield's make_sample.py"
        )
        for name in "xyz":
            file[name] = np.arange(velocity.shape[1]) * 2 * np.pi / velocity.shape[1]
            file[name].make_scale(name)
        for name, component in zip("uvw", velocity, strict=True):
            file[name] = component.astype(np.float32)
            for dimension, scale in zip(file[name].dims, "xyz", strict=True):
                dimension.attach_scale(file[scale])
    print(", ".join(f"{name} {value:.3g}" for name, value in facts.items()))


if __name__ == "__main__":
    main()
