"""The passes of an a-priori analysis, which the les and study commands share."""

from dofield.jobs.analysis._passes import Analysis, load
from dofield.jobs.analysis._request import Layout, Request
from dofield.jobs.analysis._spectra import spectra
from dofield.jobs.analysis._terms import EXACT, Grouping, covariances
