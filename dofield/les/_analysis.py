"""All that an a-priori analysis computes, traced: the exact terms, and each model's."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dofield.errors import ArgumentError, InfeasibleDesign, unknown, warn
from dofield.formulas import (
    Constant,
    Node,
    Operand,
    Pointwise,
    computed,
    in_order,
    mistake,
)
from dofield.les._closures import MODELS
from dofield.les._domain import Domain
from dofield.les._exact import (
    LETTERS,
    Tensor,
    contracted,
    covariance_fields,
    covariances,
    deviatoric,
    pairs,
    strain,
    surface_densities,
    trace,
)
from dofield.les._flow import Flow, Formula, flow_of_job
from dofield.les._widths import check_variance, may_surprise

Named = dict[str, Node]
_TRIALS = 64


@dataclass(frozen=True)
class Traced:
    """Nodes by the names that results have, such as stress/xy."""

    filtered: Named  # The filtered fields.
    exact: Named
    models: dict[str, Named]
    truths: dict[str, Named]  # For each model, what its terms are scored against.
    of_users: Named  # What users' own formulas returned.
    headlines: list[str]  # The first result of each of a user's terms, for a figure.

    @property
    def outputs(self) -> Named:
        """Every field, by its name in an LES result."""
        outputs = {**self.filtered, **self.exact}
        for model, terms in self.models.items():
            outputs |= {f"models/{model}/{name}": node for name, node in terms.items()}
        return outputs


def _is_pair(key: object) -> bool:
    indices = key if isinstance(key, tuple) and len(key) == 2 else [None]
    return all(isinstance(index, numbers.Integral) and 0 <= int(index) < 3 for index in indices)


def _key_name(key: object) -> str:
    """A key of a formula's mapping as part of a name: (0, 1) is xy."""
    if isinstance(key, tuple):
        return "".join(LETTERS[i] for i in key) if _is_pair(key) else "/".join(map(_key_name, key))
    if not isinstance(key, str | numbers.Real) or {"", ".", ".."} & set(str(key).split("/")):
        raise ArgumentError(
            f"The key {key!r} cannot name a result.\nUse a word, a number, or a pair (i, j)."
        )
    return str(key)


def _flattened(name: str, result: object) -> Iterator[tuple[str, object]]:
    """A formula's fields as NAME, or as NAME/KEY."""
    if isinstance(result, Mapping) and result:
        for key, value in result.items():
            yield from _flattened(f"{name}/{_key_name(key)}", value)
    elif result is None or isinstance(result, list | tuple | Mapping):
        found = "a sequence" if result else "nothing"
        raise ArgumentError(f"It gives {found} for {name}.\nReturn a field, or several in a dict.")
    else:
        yield name, result


def _stress_name(pair: tuple[int, int]) -> str:
    return f"stress/{_key_name(pair)}"


def _has_no_trace(diagonal: list[Node]) -> bool:
    """Whether the entries cancel whatever the fields, as tried with random numbers for those."""
    random, values = np.random.default_rng(0), dict[Node, np.ndarray]()
    for node in in_order(diagonal, lambda n: n.arguments if isinstance(n, Pointwise) else ()):
        if isinstance(node, Pointwise):
            values[node] = computed(node.function, *(values[own] for own in node.arguments))
        elif isinstance(node, Constant):
            values[node] = np.full(_TRIALS, node.values.mean())
        else:
            values[node] = random.uniform(-0.5, 1.5, _TRIALS)
    entries = np.array([values[node] for node in diagonal])
    entries = entries[:, np.isfinite(entries).all(axis=0) & entries.any(axis=0)]
    is_small = np.abs(entries.sum(axis=0)) <= 1e-9 * np.abs(entries).sum(axis=0)
    return len(diagonal) > 1 and bool(is_small.size and is_small.all())


class _Tracing:
    """Calls the formulas of one analysis."""

    def __init__(self, domain: Domain, terms: Mapping[str, Formula]) -> None:
        self._domain, self._terms, self._node = domain, terms, domain.tracer.node_of
        self._flow = flow_of_job(domain, terms)
        self._pairs = pairs(len(self._flow.u))
        self._of_users: Named = {}
        self._headlines: list[str] = []

    def _stress_in(self, named: Named) -> Tensor | None:
        """The stress, if there is a velocity and all its components are there."""
        if not self._pairs or any(_stress_name(pair) not in named for pair in self._pairs):
            return None
        expression = self._domain.tracer.expression
        return {pair: expression(named[_stress_name(pair)]) for pair in self._pairs}

    def _energy_terms(self, named: Named, flow: Flow, velocity: list[Operand]) -> Named:
        """τii / 2 and −τij Sij."""
        if (stress := self._stress_in(named)) is None:
            return {}
        flux = -contracted(stress, strain(flow, velocity))
        return {"energy": self._node(trace(stress) / 2), "energy_flux": self._node(flux)}

    def _named(self, result: object) -> Named:
        """A model's mapping by names. Of a stress with both triangles, the symmetric part."""
        if not isinstance(result, Mapping):
            raise ArgumentError(
                "It does not return a mapping of terms.\n"
                'Return the stress by (i, j), or other terms by name, as in {"rate": field}.'
            )
        named: Named = {}
        for key, value in result.items():
            if not _is_pair(key):
                named |= {name: self._node(own) for name, own in _flattened(_key_name(key), value)}
                continue
            mirrored = result.get(key[::-1], value)
            is_symmetric = self._node(mirrored) is self._node(value)
            part = value if is_symmetric else (value + mirrored) / 2
            named[_stress_name((min(key), max(key)))] = self._node(part)
        return named

    def _filtered(self) -> Named:
        flow, fields = self._flow, self._domain.fields
        means = {f"velocity/{x}": flow.tilde(u) for x, u in zip(LETTERS, flow.u, strict=False)}
        means |= {f"scalars/{name}": flow.tilde(flow[name]) for name in fields.scalars}
        if fields.density is not None:
            means["density"] = flow.bar(flow.rho)
        return {f"filtered/{name}": self._node(mean) for name, mean in means.items()}

    def _built_in(self, warns_of_variances: bool) -> Named:
        flow, tracer = self._flow, self._domain.tracer
        results = covariances(flow)
        for key, (a, b) in covariance_fields(flow).items():
            is_variance = self._node(a) is self._node(b)
            if (
                is_variance
                and warns_of_variances
                and may_surprise(self._domain.filters, _is_pair(key))
            ):
                results[key] = tracer.expression(
                    tracer.watched(self._node(results[key]), check_variance)
                )
        exact = self._named(results)
        exact |= self._energy_terms(exact, flow, [flow.tilde(u) for u in flow.u])
        return exact | {str(name): self._node(own) for name, own in surface_densities(flow).items()}

    def _users(self, taken: Named) -> Named:
        for name, term in self._terms.items():
            try:
                named = {n: self._node(own) for n, own in _flattened(name, term(self._flow))}
                _check_free(named, taken | self._of_users)
            except Warning:  # It was made an error, and is no mistake of the formula's.
                raise
            except Exception as error:
                raise mistake(f"The term {name}", error, term) from error
            self._of_users |= named
            self._headlines.append(next(iter(named)))
        return dict(self._of_users)

    def _model(
        self, name: str, model: Callable[[Flow], object], exact: Named
    ) -> tuple[Named, Named]:
        """A model's terms in the order of the exact ones, and what they are scored against."""
        flow = self._flow.filtered()
        try:
            named = self._named(model(flow))
            if strangers := [term for term in named if term not in exact]:
                raise unknown("term", strangers[0], exact)
        except (InfeasibleDesign, Warning):
            raise
        except Exception as error:
            raise mistake(f"The model {name}", error, model) from error
        if model not in MODELS.values():
            self._of_users |= {f"models/{name}/{term}": node for term, node in named.items()}
        energy_terms, truths = self._energy_terms(named, flow, list(flow.u)), dict(exact)
        diagonal = [_stress_name((i, j)) for i, j in self._pairs if i == j]
        if energy_terms and _has_no_trace([named[entry] for entry in diagonal]):
            # Such a model leaves the trace to the pressure.
            del energy_terms["energy"]
            for pair, part in deviatoric(self._stress_in(exact) or {}).items():
                truths[_stress_name(pair)] = self._node(part)
        named = energy_terms | named
        return {term: named[term] for term in exact if term in named}, truths

    def traced(self, models: Mapping[str, Formula], warns_of_variances: bool) -> Traced:
        """Everything, but for any model that needs an inverse which cannot be had."""
        filtered, exact = self._filtered(), self._built_in(warns_of_variances)
        exact |= self._users(exact)
        modelled, truths, refusals = {}, {}, {}
        for name, model in models.items():
            try:
                terms, truths[name] = self._model(name, model, exact)
            except InfeasibleDesign as refusal:
                refusals[name] = str(refusal).splitlines()[0]
                continue
            if terms:  # The gradient model, say, has nothing for a user's term.
                modelled[name] = terms
        remedy = "Pass --exact, use a top-hat or a Gaussian, or choose other --models."
        for name, cause in refusals.items():
            if not modelled:
                raise InfeasibleDesign(f"{cause}\n{remedy}")
            warn(f"The {name} model is skipped. {cause}\n{remedy}")
        return Traced(filtered, exact, modelled, truths, self._of_users, self._headlines)


def _check_free(named: Named, taken: Named) -> None:
    """Refuse a name that another result has, or that would be a group of results too."""
    names = [*taken, "filtered/", "models/", "spectrum/"]
    for name in named:
        if any(
            f"{a}/".startswith(f"{b.rstrip('/')}/")
            for n in names
            for a, b in [(n, name), (name, n)]
        ):
            raise ArgumentError(
                f"The name {name} is taken by another result.\nGive the function another name."
            )
        names.append(name)


def traced_analysis(
    domain: Domain,
    terms: Mapping[str, Formula],
    models: Mapping[str, Formula],
    warns_of_variances: bool,
) -> Traced:
    """The built-in terms, the user's further `terms`, and the `models` of them."""
    return _Tracing(domain, terms).traced(models, warns_of_variances)
