"""The passes of an a-priori analysis, which the les and study commands share."""

from dofield.jobs.analysis._loading import load
from dofield.jobs.analysis._passes import Analysis
from dofield.jobs.analysis._request import Layout, Request
from dofield.jobs.analysis._spectra import spectra
from dofield.jobs.analysis._table import Case, Pool, StudyRow, pooled, rows_of, write_table
from dofield.jobs.analysis._terms import Grouping, covariances
