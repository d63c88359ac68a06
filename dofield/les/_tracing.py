"""All that an a-priori analysis computes, traced: the exact terms, and each model's."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from dofield.errors import ArgumentError, InfeasibleDesign, unknown, warn
from dofield.formulas import (
    Node,
    Operand,
    mistake,
    sums_to_zero,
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


@dataclass(frozen=True)
class Traced:
    """Nodes by the names that results have, such as stress/xy."""

    filtered: Named  # The filtered fields.
    exact: Named
    models: dict[str, Named]
    truths: dict[str, Named]  # For each model, what its terms are scored against.
    of_users: Named  # What users' own formulas returned.
    headlines: list[str]  # The first result of each of a user's terms, for a figure.

    def is_deviatoric(self, model: str) -> bool:
        """Whether a model's stress has no trace, and so is scored against the deviator."""
        return (
            "stress/xx" in self.exact
            and self.truths[model]["stress/xx"] is not self.exact["stress/xx"]
        )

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
                found = list(_flattened(name, term(self._flow)))
                named = {key: self._node(field) for key, field in found}
                _check_free([key for key, _ in found], taken | self._of_users)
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
            result = model(flow)
            # The gradient model, say, has nothing for a user's term.
            named = self._named(
                result
                if isinstance(result, Mapping) and (result or model in MODELS.values())
                else None
            )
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
        if energy_terms and len(diagonal) > 1 and sums_to_zero([named[n] for n in diagonal]):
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
            if terms:
                modelled[name] = terms
        if models and not modelled and not refusals:
            warn(f"No term here has a {' or '.join(models)} model.\nChoose other --models.")
        remedy = "Pass --exact, use a top-hat or a Gaussian, or choose other --models."
        for name, cause in refusals.items():
            if not modelled:
                raise InfeasibleDesign(f"{cause}\n{remedy}")
            warn(f"The {name} model is skipped. {cause}\n{remedy}")
        return Traced(filtered, exact, modelled, truths, self._of_users, self._headlines)


def _check_free(named: list[str], taken: Named) -> None:
    """Refuse a name that another result has, or that would be a group of results too."""
    names = [*taken, "filtered/", "models/", "spectrum/"]
    for name in named:
        if any(
            f"{a}/".startswith(f"{b.rstrip('/')}/")
            for n in names
            for a, b in [(n, name), (name, n)]
        ):
            raise ArgumentError(
                f"The name {name} is taken by another result.\n"
                "Give the function, or the key, another name."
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
