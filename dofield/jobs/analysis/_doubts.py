"""Signs in an analysis's sums that its statistics would mislead."""

from collections.abc import Mapping, Sequence

from dofield.arrays import Floats
from dofield.errors import all_of, warn
from dofield.jobs.analysis._table import EXACT
from dofield.les import Statistics

Sums = Mapping[tuple[str, str], Floats]  # Over the whole domain, by model and term.
_SMALL_TRACE = 0.02


def _models_in(sums: Sums) -> list[str]:
    return list(dict.fromkeys(model for model, _ in sums if model != EXACT))


def warn_of_lost_models(sums: Sums) -> None:
    """Warn of models that missing cells have left without any value."""
    counted = {model for (model, _), row in sums.items() if row[0]}
    if lost := [model for model in _models_in(sums) if model not in counted]:
        names = all_of(lost)
        warn(
            f"Missing cells spread through the whole of {names}, which cannot "
            "average round them.\nUse a top-hat or a designed stencil, or fill those cells."
        )


def warn_of_lost_cells(sums: Sums, volume: float) -> None:
    """Warn of the first term of each model that was counted on less than the whole `volume`."""
    warned = set()
    for (model, term), row in sums.items():
        share = 1 - row[0] / volume
        if share > 1e-9 and model not in warned:
            warned.add(model)
            what = term if model == EXACT else f"{term} or its model {model}"
            warn(
                f"{what} is not finite in {100 * share:.3g} % of the domain, which its statistics "
                "leave out.\nGuard the formula with np.maximum or np.where, or keep reconstructed "
                "fields within --bounds."
            )


def warn_of_small_traces(sums: Sums, models: Sequence[str]) -> None:
    """Warn of a model whose stress is nearly deviatoric, but is scored against the whole."""
    for model in models:
        if (model, "energy") not in sums or (model, "stress/yy") not in sums:
            continue
        energy, component = (
            Statistics.of(sums[model, term]).rms for term in ("energy", "stress/xx")
        )
        if energy < _SMALL_TRACE * component:
            warn(
                f"The stress of {model} has almost no trace, but is scored against the whole "
                "stress.\nSubtract its trace in the formula, to have it scored against the "
                "deviatoric part."
            )
