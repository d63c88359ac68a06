from ._extremes import (
    extremes_in as extremes_in,
    extremes_of as extremes_of,
    finite_extremes as finite_extremes,
    joined_extremes as joined_extremes,
)
from ._formulas import Evaluator as Evaluator, typical_of as typical_of
from ._loop import (
    Runner as Runner,
    has_missing as has_missing,
    running as running,
)
from ._passes import StoredFields as StoredFields
from ._resuming import Provenance as Provenance, is_done as is_done, origins as origins
from ._rewriting import FieldPlan as FieldPlan, run_job as run_job
from ._task import (
    Block as Block,
    BlockResult as BlockResult,
    FilteredProduct as FilteredProduct,
    Products as Products,
    Sums as Sums,
    Task as Task,
    TaskInput as TaskInput,
)
from ._tiling import Tiling as Tiling
