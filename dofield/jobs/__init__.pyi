from ._compare import Comparison as Comparison, compare_file as compare_file
from ._demo import run_demo as run_demo
from ._filter import filter_file as filter_file
from ._info import describe_file as describe_file
from ._les import les_file as les_file
from ._reconstruct import reconstruct_file as reconstruct_file
from ._study import study_files as study_files
