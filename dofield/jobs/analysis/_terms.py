"""The last pass of an analysis: terms, models and their sums, in pieces that stay in cache."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Array, Ints, Region, extent, regions, slab_shape
from dofield._windows import among
from dofield.apply.kernels import for_each, tallied
from dofield.jobs.runner import Block, Result, Sums
from dofield.les import (
    EDDY_MODELS,
    Moments,
    Tensor,
    contracted,
    deviatoric,
    eddy_stress,
    gradient_product,
    pairs,
    strain,
    total,
)

EXACT = "exact"
_PIECE = 1 << 15
_Named = dict[str, Array]


def covariances(count: int, scalars: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The two fields of each term, for `count` velocity components followed by scalars."""
    terms = {f"stress/{'xyz'[i]}{'xyz'[j]}": (i, j) for i, j in pairs(count)}
    for index, name in enumerate(scalars, count):
        terms |= {f"scalar_flux/{name}/{'xyz'[i]}": (i, index) for i in range(count)}
        terms[f"variance/{name}"] = index, index
    return terms


def cut(values: Array, region: Region) -> Array:
    """The part of an array that broadcasts over a region, of one that does over the whole."""
    return values[
        tuple(p if n > 1 else slice(None) for p, n in zip(region, values.shape, strict=True))
    ]


@dataclass(frozen=True)
class Range:
    """The key of a term's least and largest value on the piece at a corner."""

    term: str
    corner: tuple[int, ...]


class Grouping(NamedTuple):
    """Bins for statistics: along an axis, or between the `edges` of a filtered scalar."""

    name: str
    at: Floats
    axis: int | None = None
    edges: Floats | None = None

    def bins(self, region: Region, terms: _Named) -> Ints:
        """The bin of each point of a region. Values beyond the edges go in the end bins."""
        if self.edges is not None:
            place = (terms[f"filtered/scalars/{self.name}"] - self.edges[0]) / np.ptp(self.edges)
            return (
                np.clip(np.nan_to_num(place) * self.at.size, 0, self.at.size - 1)
                .astype(np.int64)
                .ravel()
            )
        assert self.axis is not None
        return (
            np.broadcast_to(np.ogrid[region][self.axis], extent(region)).flatten().astype(np.int64)
        )


@dataclass(frozen=True)
class Fields:
    """How the terms of a block are keyed, and what else turns them into moments and slopes.

    A key starts with its stage: a model, `EXACT`, or a name for slopes. Then comes a product's
    key; or a field and an axis; or the name of a scalar, for its filtered steepness.
    """

    names: Sequence[str]  # In the output, but for the density.
    directions: Sequence[int | None]
    weighted: bool
    shifts: Mapping[str, Sequence[float]]

    def moments(self, get: Callable[[Hashable], Array], stage: str) -> Moments:
        """The moments of a stage."""
        return Moments(lambda key: get((stage, key)), self.shifts[stage], self.weighted)

    def strain(self, get: Callable[[Hashable], Array], stage: str, like: Array) -> Tensor:
        """The strain rate from a stage of slopes."""
        axes = [axis for axis in self.directions if axis is not None]
        slopes = [{a: get((stage, i, a)) for a in axes} for i in range(len(self.directions))]
        return strain(slopes, self.directions, like)


@dataclass(frozen=True)
class Evaluation:
    """The function of a block. Arrays in it broadcast over the points that are evaluated."""

    fields: Fields
    scalars: Sequence[str]
    models: Sequence[str]
    seen: str  # The stage of the slopes that models see.
    spreads: Mapping[int, Floats]
    squared_width: Floats
    squares: Mapping[str, Array]  # Cs² of each eddy viscosity.
    stored: tuple[range, ...] | None = None  # The points whose values are wanted,
    dtype: np.dtype[np.floating] | None = None  # and their type.
    volumes: Floats | None = None  # If all terms' statistics are wanted, and not only scores.
    groupings: Sequence[Grouping] = ()
    watched: Sequence[str] = ()  # Exact terms whose range is wanted, piece by piece.

    def _with_flux(self, terms: _Named, rate: Tensor, isotropic: bool = True) -> _Named:
        count = len(self.fields.directions)
        stress = {pair: terms[name] for name, pair in covariances(count, ()).items()}
        if count and isotropic:
            terms["energy"] = np.asarray(total(stress[i, i] for i in range(count)) / 2)
        if count:
            terms["energy_flux"] = np.asarray(contracted(stress, rate, -1))
        return terms

    def _modelled(
        self,
        model: str,
        get: Callable[[Hashable], Array],
        region: Region,
        rate: Tensor,
        density: Array | None,
    ) -> _Named:
        named = covariances(len(self.fields.directions), self.scalars)
        if model in EDDY_MODELS:
            width = cut(self.squared_width, region) * cut(self.squares[model], region)
            stress = eddy_stress(rate, width, density)
            terms = {
                name: np.asarray(stress[pair]) for name, pair in named.items() if pair in stress
            }
            return self._with_flux(terms, rate, isotropic=False)
        if model == "gradient":
            spreads = {axis: cut(spread, region) for axis, spread in self.spreads.items()}
            slopes = [
                {a: get((self.seen, i, a)) for a in spreads} for i in range(len(self.fields.names))
            ]
            terms = {
                n: np.asarray(gradient_product(slopes[i], slopes[j], spreads))
                for n, (i, j) in named.items()
            }
            for values in () if density is None else terms.values():
                values *= density
            return self._with_flux(terms, rate)
        moments = self.fields.moments(get, model)
        terms = self._with_flux({name: moments(pair) for name, pair in named.items()}, rate)
        steep = self.scalars if model != "similarity" else ()
        return terms | {f"surface_density/{name}": get((model, name)) for name in steep}

    def _piece(self, get: Callable[[Hashable], Array], region: Region) -> tuple[_Named, Sums]:
        """Every output on a region, and the sums."""
        fields, like = self.fields, get((EXACT, (0,)))
        moments, rate = fields.moments(get, EXACT), fields.strain(get, "slope", like)
        density = get((EXACT, ())) if fields.weighted else None
        outputs = {f"filtered/{name}": moments((i,)) for i, name in enumerate(fields.names)}
        outputs |= {} if density is None else {"filtered/density": density}
        exact = self._modelled(EXACT, get, region, rate, density)
        sums: Sums = {} if density is None else {"empty": np.array(np.count_nonzero(density <= 0))}
        for name in self.watched:
            ends = [bound.reduce(exact[name], None, initial=0) for bound in (np.fmin, np.fmax)]
            sums[Range(name, tuple(part.start for part in region))] = np.array(ends)
        volumes = None
        if self.volumes is not None:
            volumes = np.broadcast_to(cut(self.volumes, region), like.shape).flatten()
        groups = [
            ("", None, 1),
            *((g.name, g.bins(region, outputs), g.at.size) for g in self.groupings),
        ]

        def count(model: str, terms: _Named, truth: _Named) -> None:
            for name, values in terms.items():
                for by, bins, size in groups:
                    sums[model, name, by] = tallied(values, truth[name], volumes, bins, size)

        if volumes is not None:
            count(EXACT, exact, exact)
        if self.models and self.seen != "slope":
            rate = fields.strain(get, self.seen, like)
        for model in self.models:
            terms, truth = self._modelled(model, get, region, rate, density), exact
            if model in EDDY_MODELS:
                named = covariances(len(fields.directions), ())
                traceless = deviatoric({pair: exact[name] for name, pair in named.items()})
                truth = exact | {name: np.asarray(traceless[pair]) for name, pair in named.items()}
            count(model, terms, truth)
            outputs |= {f"models/{model}/{name}": values for name, values in terms.items()}
        return outputs | exact, sums

    def __call__(self, block: Block) -> Result:
        shape, corner = extent(block.region), [part.start for part in block.region]
        pieces = regions(shape, slab_shape(shape, _PIECE))
        placed = tuple(map(among, self.stored or (), block.region))
        arrays: dict[str, Array] = {}
        found: list[Sums] = [{} for _ in pieces]

        def work(index: int) -> None:
            piece = pieces[index]
            region = tuple(
                slice(p.start + at, p.stop + at) for p, at in zip(piece, corner, strict=True)
            )
            get = functools.cache(lambda key: np.ascontiguousarray(block.terms[key][piece]))
            with np.errstate(invalid="ignore", over="ignore"):
                outputs, found[index] = self._piece(get, region)
            if self.stored is None:
                return
            here = list(map(among, self.stored, region))
            into = tuple(
                slice(h.start - p.start, h.stop - p.start)
                for h, p in zip(here, placed, strict=True)
            )
            points = (kept[part] for kept, part in zip(self.stored, here, strict=True))
            taken = tuple(
                slice(k.start - r.start, None, k.step) for k, r in zip(points, region, strict=True)
            )
            for name, values in outputs.items():
                if name not in arrays:
                    arrays.setdefault(name, np.empty(extent(placed), self.dtype))
                if all(part.stop > part.start for part in here):
                    arrays[name][into] = values[taken]

        for_each(work, range(len(pieces)), block.threads)
        sums: Sums = {}
        for own in found:
            sums |= {key: sums.get(key, 0) + value for key, value in own.items()}
        return Result([(name, placed, values) for name, values in reversed(arrays.items())], sums)
