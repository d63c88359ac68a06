from ._compare import (
    CompareOptions as CompareOptions,
    compare_file as compare_file,
)
from ._comparison import Comparison as Comparison
from ._demo import run_demo as run_demo
from ._filter import FilterOptions as FilterOptions, filter_file as filter_file
from ._info import InfoOptions as InfoOptions, describe_file as describe_file
from ._les import LesOptions as LesOptions, les_file as les_file
from ._reconstruct import (
    ReconstructOptions as ReconstructOptions,
    reconstruct_file as reconstruct_file,
)
from ._study import StudyOptions as StudyOptions, study_files as study_files
from .planning import (
    GridOptions as GridOptions,
    RawOptions as RawOptions,
    RunningOptions as RunningOptions,
    VelocityOptions as VelocityOptions,
)
