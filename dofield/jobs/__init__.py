"""Whole files, with one module for each command."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.jobs._compare import Comparison, compare_file
    from dofield.jobs._demo import run_demo
    from dofield.jobs._filter import filter_file
    from dofield.jobs._info import describe_file
    from dofield.jobs._les import les_file
    from dofield.jobs._reconstruct import reconstruct_file
    from dofield.jobs._study import study_files
else:
    __getattr__ = on_demand(__name__, __file__)
