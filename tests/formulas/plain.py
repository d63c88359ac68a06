"""The vocabulary of a flow in plain numpy and scipy, with every step done at once."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from reference import correlate, save
from scipy import ndimage

import dofield


def smooth(shape, seed):
    """Periodic noise with an rms of 1 that varies over a few cells."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, mode="wrap")
    return field / field.std()


def slope(field, axis, step=1.0, is_periodic=True):
    """The difference of fourth order: central, and one-sided at ends that are not periodic."""
    near, far = (np.roll(field, -n, axis) - np.roll(field, n, axis) for n in (1, 2))
    result = np.moveaxis((8 * near - far) / 12, axis, 0)
    if not is_periodic:
        lines = np.moveaxis(field, axis, 0)
        rows = np.array([[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1]]) / 12
        result[:2] = np.tensordot(rows, lines[:5], 1)
        result[:-3:-1] = -np.tensordot(rows, lines[:-6:-1], 1)
    return np.moveaxis(result, 0, axis) / step


def binomial(times):
    """[1, 2, 1] / 4 applied so many times, whose width is √(6 × times) cells."""
    weights = np.ones(1)
    for _ in range(times):
        weights = np.convolve(weights, [0.25, 0.5, 0.25])
    return dofield.Stencil.from_weights(weights)


@dataclass
class PlainFlow:
    """Component i points along axis i, and every axis is filtered."""

    stencil: dofield.Stencil
    u: list
    fields: dict
    density: np.ndarray = None
    boundary: str = "periodic"
    order: int = 2

    def __getitem__(self, name):
        return self.fields[name]

    @property
    def rho(self):
        return 1.0 if self.density is None else self.density

    @property
    def dims(self):
        return range(len(self.u))

    def _whole(self, a):
        return np.broadcast_to(a, self.u[0].shape).astype(float)

    def bar(self, a):
        return correlate(self._whole(a), self.stencil, None, self.boundary)

    def unbar(self, a):
        inverse = dofield.design_inverse(self.stencil, self.order)
        return correlate(self._whole(a), inverse, None, self.boundary)

    def tilde(self, a):
        return self.bar(self.rho * a) / self.bar(self.rho)

    def tau(self, a, b):
        return self.bar(self.rho * a * b) - self.bar(self.rho) * self.tilde(a) * self.tilde(b)

    def d(self, a, i):
        return slope(self._whole(a), i, is_periodic=self.boundary == "periodic")

    def mean(self, a):
        return np.mean(a)

    def apply(self, function, *fields, reach=0):
        mode = {"periodic": "wrap", "mirror": "reflect", "reflect": "symmetric", "nearest": "edge"}
        result = function(*(np.pad(self._whole(a), reach, mode[self.boundary]) for a in fields))
        inside = (slice(reach, -reach or None),) * self.u[0].ndim
        return tuple(a[inside] for a in result) if isinstance(result, tuple) else result[inside]

    def _through(self, plain):
        def favre(a):
            return plain(self.rho * a) / (1 if self.density is None else plain(self.density))

        return replace(
            self,
            u=list(map(favre, self.u)),
            fields={name: favre(values) for name, values in self.fields.items()},
            density=None if self.density is None else plain(self.density),
        )

    def filtered(self):
        return self._through(self.bar)

    def restored(self):
        return self._through(self.unbar)

    def flow(self, convert=np.asarray):
        """The same as dofield's own."""
        return dofield.Flow(
            self.stencil,
            list(map(convert, self.u)),
            density=None if self.density is None else convert(self.density),
            fields={name: convert(values) for name, values in self.fields.items()},
            directions=list(self.dims),
            boundary=self.boundary,
            order=self.order,
        )

    def les_file(self, folder, **options):
        """Save the fields, and run `dofield.les_file` on them. Returns its scores."""
        names = list("uvw"[: len(self.u)])
        density = {} if self.density is None else {"rho": self.density}
        save(folder / "in.h5", **dict(zip(names, self.u, strict=True)), **self.fields, **density)
        options = {"models": (), "boundary": self.boundary, "order": self.order} | options
        with warnings.catch_warnings():  # The fields are not those of a real flow.
            warnings.filterwarnings("ignore", ".*(periodic|divergence|boundary).*")
            return dofield.les_file(
                *(folder / "in.h5", folder / "out.h5", self.stencil, names),
                density=next(iter(density), None),
                directions=list(self.dims),
                spacing=1,
                overwrite=True,
                **options,
            )


def plain_flow(shape=(20, 22), has_density=True, **keywords):
    velocity = [smooth(shape, seed) for seed in range(len(shape))]
    fields = {"T": 3 + np.tanh(smooth(shape, 8)), "Y": 0.5 + 0.4 * np.tanh(smooth(shape, 9))}
    density = 2 + 0.5 * np.tanh(smooth(shape, 10)) if has_density else None
    return PlainFlow(binomial(2), velocity, fields, density, **keywords)
