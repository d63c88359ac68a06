"""The only loop over a file: blocks, halos, scratch, and the cluster."""

from dofield.jobs.runner._rewriting import Plan, run_job
from dofield.jobs.runner._spectra import spectra
from dofield.jobs.runner._tiling import Tiling
