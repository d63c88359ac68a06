"""The Favre filter of one field of a file, which is a formula of one pass."""

from collections.abc import Callable, Sequence

from dofield.apply import Operation
from dofield.arrays import Points
from dofield.formulas import Broadcasts, Filtering, Graph, Moments, Node, check_density, schedule
from dofield.io import View
from dofield.jobs.runner._extremes import extremes_of
from dofield.jobs.runner._formulas import typical_of
from dofield.jobs.runner._loop import Runner
from dofield.jobs.runner._passes import PassTask, StoredFields
from dofield.jobs.runner._task import Sums, Task


def favre_task(
    field: View, density: View, operation: Operation, kept: Points
) -> tuple[Task, Callable[[Sums], None]]:
    """The task for an operation on ρ u over that on ρ, and what looks its sums over."""
    graph = Graph(tuple(map(range, field.shape)))
    views: dict[Node, View] = {graph.source("field"): field, graph.source("density"): density}
    # The views know their own missing cells.
    moments = Moments(graph, Filtering((), operation, graph.whole), graph.source("density"), False)
    mean = moments.mean(graph.source("field"))
    (pass_,) = schedule([mean], kept, kept)
    outputs = StoredFields({field.name: mean}, kept)
    broadcasts = Broadcasts(lambda _: typical_of(field))
    step = PassTask(
        label=field.name,
        pass_=pass_,
        outputs=outputs,
        tallies=(),
        view_of=lambda node, _: views[node],
        broadcasts=broadcasts,
    )
    return step.task, step.check


def check_densities(pairs: Sequence[tuple[View, View]], runner: Runner) -> None:
    """Refuse a density that is not positive, in a cell that its field does not lack."""
    least: dict[tuple[object, ...], float] = {}
    for field, density in pairs:
        cells = density.name, density.start, density.shape
        if cells not in least:
            least[cells], _ = extremes_of([density], runner)
        if least[cells] <= 0:
            check_density(*extremes_of([density, field], runner))
