"""The a-priori analysis of a snapshot, which the les and study commands share."""

from dofield.jobs.analysis._analysis import Analysis
from dofield.jobs.analysis._open_flow import OpenFlow
from dofield.jobs.analysis._request import AnalysisOptions, Request
from dofield.jobs.analysis._result_file import result_file
from dofield.jobs.analysis._spectra import spectra
from dofield.jobs.analysis._study import FILTER_KINDS, Study
from dofield.jobs.analysis._table import Case, Pool, StudyRow, pooled, rows_of, write_table
