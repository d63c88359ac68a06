"""Random requests on small synthetic flows, and the four routes by which each can be computed.

Only names and arguments of release 0.2 are used, so that its results can be recorded.
"""

import random
import warnings
from dataclasses import dataclass

import dask.array
import h5py
import numpy as np
import xarray
from reference import datasets

import dofield

ROUTES = "numpy", "xarray", "dask", "file"
REFUSED = "refused"
MODELS = "deconvolution", "similarity", "gradient", "smagorinsky", "dynamic"
BOUNDARIES = "periodic", "periodic", "periodic", "reflect", "mirror", "wall", "wall/mirror"
ORDER = 2
BUDGET = "300K"


@dataclass(frozen=True)
class Case:
    """One job on a flow. Component i points along the axis `directions[i]`."""

    seed: int
    job: str  # "filter", "reconstruct", "iterate" or "les".
    shape: tuple
    directions: tuple
    cells: tuple  # For each axis, the size of a cell,
    stretched: tuple  # and whether that varies.
    axes: tuple  # The filtered ones.
    boundaries: tuple  # For each of `axes`.
    filter: str
    width: float
    stride: int
    start: int
    dtype: str
    has_density: bool
    has_mask: bool
    model: str

    @classmethod
    def drawn(cls, seed):
        # Of Python's generator, only `random` is promised to give the same numbers for ever.
        generator = random.Random(seed)

        def one_of(*options):
            return options[int(generator.random() * len(options))]

        job = one_of("filter", "filter", "reconstruct", "iterate", "les", "les", "les")
        rank = one_of(2, 2, 3)
        every = tuple(range(rank))
        axes = one_of(every, every, every[::-1], every[1:], (0, rank - 1))
        boundaries = tuple(one_of(*BOUNDARIES) for _ in axes)
        if job != "les":
            boundaries = (one_of(*boundaries, "nearest", "constant"), *boundaries[1:])
        periodic = [axis for axis, rule in zip(axes, boundaries, strict=True) if rule == "periodic"]
        stride = one_of(1, 1, 2, 3) if job in ("filter", "les") else 1
        # With no periodic axis, arrays average the dynamic model over unfiltered axes too.
        models = MODELS if periodic or len(axes) == rank else MODELS[:-1]
        return cls(
            seed=seed,
            job=job,
            shape=tuple(one_of(12, 13, 18) if rank == 3 else one_of(18, 25, 36) for _ in every),
            directions=one_of(every, every[::-1]),
            cells=tuple(one_of(1.0, 0.75, 1.25) for _ in every),
            stretched=tuple(one_of(False, False, True) and axis not in periodic for axis in every),
            axes=axes,
            boundaries=boundaries,
            filter=one_of("Stencil", "Stencil", "Gaussian", "Gaussian", "TopHat", "Cutoff"),
            width=one_of(2.5, 3.0, 4.0),
            stride=stride,
            start=one_of(0, stride - 1),
            dtype=one_of("float64", "float64", "float32"),
            has_density=one_of(False, False, True) and job in ("filter", "les"),
            has_mask=one_of(False, False, False, True) and job == "filter",
            model=one_of(*models),
        )

    @property
    def names(self):
        """The name of each axis."""
        return tuple("xyz"[self.directions.index(axis)] for axis in range(len(self.shape)))

    @property
    def components(self):
        return "uvw"[: len(self.shape)]

    def coordinates(self, axis):
        places = np.arange(self.shape[axis], dtype=float)
        if self.stretched[axis]:
            places += 0.4 * places**2 / places.size
        return self.cells[axis] * places

    def fields(self):
        """Waves with some noise: the velocity, a scalar c and the density rho."""
        generator = random.Random(self.seed)
        angles = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in self.shape), indexing="ij")
        fields = {}
        for name in *self.components, "c", "rho":
            noise = [generator.random() for _ in range(angles[0].size)]
            values = 0.1 * np.reshape(noise, self.shape)
            for _ in range(3):
                phase = sum(int(3 * generator.random()) * angle for angle in angles)
                values += np.cos(phase + 6 * generator.random())
            fields[name] = values.astype(self.dtype)
        fields["rho"] = 2 + np.tanh(fields["rho"]) / 2
        if self.has_mask:
            fields["u"][fields["c"] > np.quantile(fields["c"], 0.9)] = np.nan
            fields["rho"][np.isnan(fields["u"])] = np.nan
        return fields

    @property
    def applied(self):
        if self.filter == "Stencil":
            return dofield.Stencil([0.4, 0.2, 0.1])
        return getattr(dofield, self.filter)(self.width)


class _Arrays:
    """A case through the functions of arrays, of the kind that `route` names."""

    def __init__(self, case, route):
        self.case, self.route = case, route
        self.fields = {name: self._wrapped(values) for name, values in case.fields().items()}
        self.density = self.fields["rho"] if case.has_density else None

    def _wrapped(self, values):
        if self.route == "dask":
            return dask.array.from_array(values, chunks=[n // 2 + 1 for n in values.shape])
        if self.route == "xarray":
            lines = {name: self.case.coordinates(a) for a, name in enumerate(self.case.names)}
            return xarray.DataArray(values, lines, self.case.names)
        return values

    def _along(self, axes):
        """The keywords for some axes. As in a job, one that is not filtered ends at walls."""
        case = self.case
        rules = dict(zip(case.axes, case.boundaries, strict=True))
        boundary = [rules.get(axis, "wall") for axis in axes]
        if self.route == "xarray":
            return {
                "axes": [case.names[a] for a in axes],
                "boundary": boundary,
                "spacing": "coords",
            }
        return {"axes": axes, "boundary": boundary, "spacing": list(map(case.coordinates, axes))}

    def _filtered(self, field, **options):
        options |= self._along(self.case.axes)
        if self.density is None:
            return dofield.filter_field(field, self.case.applied, **options)
        return dofield.favre_filter(field, self.density, self.case.applied, **options)

    def filter(self):
        case, field = self.case, self.fields["u"]
        mask = np.isnan(field) if case.has_mask else None
        return {"u": self._filtered(field, stride=case.stride, start=case.start, mask=mask)}

    def reconstruct(self):
        options = self._along(self.case.axes) | {"order": ORDER, "noise": 0}
        return {"u": dofield.reconstruct(self.fields["u"], self.case.applied, **options)}

    def iterate(self):
        options = self._along(self.case.axes)
        return {"u": dofield.van_cittert(self.fields["u"], self.case.applied, ORDER, **options)}

    def _modelled(self, resolved):
        case, options = self.case, self._along(self.case.axes)
        if self.density is not None:
            options["density"] = dofield.filter_field(self.density, case.applied, **options)
        model = getattr(dofield, f"{case.model}_stress")
        if case.model == "deconvolution":
            return model(resolved, case.applied, ORDER, **options)
        if case.model in ("similarity", "gradient"):
            return model(resolved, case.applied, **options)
        none = dofield.Stencil([1])
        filters = [case.applied if axis in case.axes else none for axis in case.directions]
        return model(resolved, filters, **options | self._along(case.directions))

    def les(self):
        case, scalar = self.case, self.fields["c"]
        velocity = [self.fields[name] for name in case.components]
        options = self._along(case.axes) | {"density": self.density}
        resolved = [self._filtered(component) for component in velocity]
        stress = dofield.subgrid_stress(velocity, case.applied, **options)
        whole = {
            "filtered/velocity/x": resolved[0],
            "energy_flux": dofield.energy_flux(stress, resolved, **self._along(case.directions)),
            f"models/{case.model}/stress/xy": self._modelled(resolved)[0, 1],
        }
        thinning = {"axes": options["axes"], "stride": case.stride, "start": case.start}
        options |= thinning
        return {name: dofield.coarsen(values, **thinning) for name, values in whole.items()} | {
            "stress/xy": dofield.subgrid_stress(velocity, case.applied, **options)[0, 1],
            "scalar_flux/c/y": dofield.subgrid_flux(scalar, velocity, case.applied, **options)[1],
            "variance/c": dofield.subgrid_variance(scalar, case.applied, **options),
        }


def _through_files(case, folder):
    source, output = folder / "in.h5", folder / "out.h5"
    with h5py.File(source, "w") as file:
        for axis, name in enumerate(case.names):
            file[name] = case.coordinates(axis)
            file[name].make_scale(name)
        for name, values in case.fields().items():
            file[name] = values
            for dimension, scale in zip(file[name].dims, case.names, strict=True):
                dimension.attach_scale(file[scale])
    arguments = source, output, case.applied
    options = {"axes": case.axes, "boundary": case.boundaries, "memory": BUDGET, "overwrite": True}
    if case.filter != "Stencil":
        options |= {"exact": True, "units": "physical"}
    if case.job in ("reconstruct", "iterate"):
        method = {"noise": 0} if case.job == "reconstruct" else {"method": "van-cittert"}
        dofield.reconstruct_file(*arguments, datasets="u", order=ORDER, **method, **options)
        return {"u": datasets(output)["u"]}
    density = "rho" if case.has_density else None
    options |= {"stride": case.stride, "start": case.start, "density": density}
    if case.job == "filter":
        dofield.filter_file(*arguments, mask_nan=case.has_mask, **options)
        return {"u": datasets(output)["u"]}
    velocity = list(case.components)
    dofield.les_file(*arguments, velocity, scalars="c", models=case.model, order=ORDER, **options)
    names = "filtered/velocity/x", "energy_flux", f"models/{case.model}/stress/xy", "stress/xy"
    stored = datasets(output)
    return {name: stored[name] for name in (*names, "scalar_flux/c/y", "variance/c")}


def results(case, route, folder):
    """The case's numpy arrays by name, or REFUSED."""
    try:
        with warnings.catch_warnings(action="ignore", category=dofield.DofieldWarning):
            if route == "file":
                return _through_files(case, folder)
            found = getattr(_Arrays(case, route), case.job)()
            return {name: np.asarray(values) for name, values in found.items()}
    except dofield.DofieldError:
        return REFUSED
