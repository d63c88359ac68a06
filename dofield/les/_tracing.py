"""All that an a-priori analysis computes, traced: the exact terms, and each model's."""

from collections.abc import Mapping
from dataclasses import dataclass

from dofield.errors import ArgumentError, InfeasibleDesign, unknown, warn
from dofield.formulas import Node, Operand, mistake, sums_to_zero
from dofield.les._blocks import AlreadyAveraged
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
from dofield.les._flow import Flow, Formula, flow_of_job, result_of, watched
from dofield.les._result_names import check_free, flattened, is_pair, key_name, stress_name
from dofield.les._widths import check_variance, warns_of_negative_variance

Named = dict[str, Node]
_NO_MAPPING = (
    "The model does not return a mapping of terms.\n"
    'Return the stress by (i, j), or other terms by name, as in {"rate": field}.'
)
_WITHOUT_AN_INVERSE = "Pass --exact, use a top-hat or a Gaussian, or choose other --models."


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


class _Tracing:
    """Calls the formulas of one analysis."""

    def __init__(self, domain: Domain, terms: Mapping[str, Formula]) -> None:
        self._domain = domain
        self._terms = terms
        self._node = domain.tracer.node_of
        self._flow = flow_of_job(domain, terms)
        self._pairs = pairs(len(self._flow.u))
        self._of_users: Named = {}
        self._headlines: list[str] = []

    def _stress_in(self, named: Named) -> Tensor | None:
        """The stress, if there is a velocity and all its components are there."""
        if not self._pairs or any(stress_name(pair) not in named for pair in self._pairs):
            return None
        expression = self._domain.tracer.expression
        return {pair: expression(named[stress_name(pair)]) for pair in self._pairs}

    def _energy_terms(self, named: Named, flow: Flow, velocity: list[Operand]) -> Named:
        """τii / 2 and −τij Sij."""
        if (stress := self._stress_in(named)) is None:
            return {}
        flux = -contracted(stress, strain(flow, velocity))
        return {"energy": self._node(trace(stress) / 2), "energy_flux": self._node(flux)}

    def _named(self, result: object) -> Named:
        """A model's mapping by names. Of a stress with both triangles, the symmetric part."""
        if not isinstance(result, Mapping):
            raise ArgumentError(_NO_MAPPING)
        named: Named = {}
        for key, value in result.items():
            if not is_pair(key):
                named |= {
                    name: self._node(field) for name, field in flattened(key_name(key), value)
                }
                continue
            mirrored = result.get(key[::-1], value)
            is_symmetric = self._node(mirrored) is self._node(value)
            part = value if is_symmetric else (value + mirrored) / 2
            named[stress_name((min(key), max(key)))] = self._node(part)
        return named

    def _filtered(self) -> Named:
        """The filtered velocity, scalars and density."""
        flow = self._flow
        fields = self._domain.fields
        means = {f"velocity/{x}": flow.tilde(u) for x, u in zip(LETTERS, flow.u, strict=False)}
        means |= {f"scalars/{name}": flow.tilde(flow[name]) for name in fields.scalars}
        if fields.density is not None:
            means["density"] = flow.bar(flow.rho)
        return {f"filtered/{name}": self._node(mean) for name, mean in means.items()}

    def _built_in(self, warns_of_variances: bool) -> Named:
        """The exact terms that every analysis has."""
        flow = self._flow
        results = covariances(flow)
        for key, (a, b) in covariance_fields(flow).items():
            if not warns_of_variances or self._node(a) is not self._node(b):
                continue
            if warns_of_negative_variance(self._domain.filters, is_velocity=is_pair(key)):
                results[key] = watched(flow, results[key], check_variance)
        exact = self._named(results)
        exact |= self._energy_terms(exact, flow, [flow.tilde(u) for u in flow.u])
        return exact | {
            str(name): self._node(field) for name, field in surface_densities(flow).items()
        }

    def _users(self, taken: Named) -> Named:
        """The user's exact terms, whose names must not be `taken`."""
        for name, term in self._terms.items():
            try:
                found = list(flattened(name, result_of(term, self._flow)))
                named = {key: self._node(field) for key, field in found}
                self._domain.block_rules.check(list(named.values()))
                check_free([key for key, _ in found], taken | self._of_users)
            except Warning:  # It was made an error, and is no mistake of the formula's.
                raise
            except Exception as error:
                raise mistake(f"The term {name}", error, term) from error
            self._of_users |= named
            self._headlines.append(next(iter(named)))
        return dict(self._of_users)

    def _model(self, name: str, model: Formula, exact: Named) -> tuple[Named, Named]:
        """A model's terms in the order of the exact ones, and what they are scored against."""
        flow = self._flow.filtered()
        is_built_in = model in MODELS.values()
        try:
            named = self._named(result_of(model, flow))
            if not named and not is_built_in:  # The gradient model has nothing for a user's term.
                raise ArgumentError(_NO_MAPPING)
            if strangers := [term for term in named if term not in exact]:
                raise unknown("term", strangers[0], exact)
            self._domain.block_rules.check(list(named.values()))
        except (InfeasibleDesign, Warning):
            raise
        except Exception as error:
            raise mistake(f"The model {name}", error, model) from error
        if not is_built_in:
            self._of_users |= {f"models/{name}/{term}": node for term, node in named.items()}
        energy_terms = self._energy_terms(named, flow, list(flow.u))
        truths = dict(exact)
        diagonal = [stress_name((i, j)) for i, j in self._pairs if i == j]
        if energy_terms and len(diagonal) > 1 and sums_to_zero([named[n] for n in diagonal]):
            # Such a model leaves the trace to the pressure.
            del energy_terms["energy"]
            for pair, part in deviatoric(self._stress_in(exact) or {}).items():
                truths[stress_name(pair)] = self._node(part)
        named = energy_terms | named
        return {term: named[term] for term in exact if term in named}, truths

    def traced(self, models: Mapping[str, Formula], warns_of_variances: bool) -> Traced:
        """Everything, but for any model that this filter does not allow."""
        filtered = self._filtered()
        exact = self._built_in(warns_of_variances)
        exact |= self._users(exact)
        modelled = {}
        truths = {}
        refusals = {}
        for name, model in models.items():
            try:
                terms, truths[name] = self._model(name, model, exact)
            except AlreadyAveraged as refusal:
                refusals[name] = str(refusal)
                continue
            except InfeasibleDesign as refusal:
                refusals[name] = f"{str(refusal).splitlines()[0]}\n{_WITHOUT_AN_INVERSE}"
                continue
            if terms:
                modelled[name] = terms
        if models and not modelled and not refusals:
            warn(f"No term here has a {' or '.join(models)} model.\nChoose other --models.")
        for name, reason in refusals.items():
            if not modelled:
                raise InfeasibleDesign(reason)
            warn(f"The {name} model is skipped. {reason}")
        return Traced(filtered, exact, modelled, truths, self._of_users, self._headlines)


def traced_analysis(
    domain: Domain,
    terms: Mapping[str, Formula],
    models: Mapping[str, Formula],
    warns_of_variances: bool,
) -> Traced:
    """The built-in terms, the user's further `terms`, and the `models` of them."""
    return _Tracing(domain, terms).traced(models, warns_of_variances)
