"""Offline analysis of hpcic's results files. It needs neither hpcic nor numba nor MPI.

The names in `__all__` are the public interface; the modules below are not.
"""

from hpcic_analysis.analysis import analyze
from hpcic_analysis.errors import ResultsError
from hpcic_analysis.estimate import Estimate
from hpcic_analysis.page import report
from hpcic_analysis.progress import status
from hpcic_analysis.results import load
from hpcic_analysis.steps import export

__all__ = ["Estimate", "ResultsError", "analyze", "export", "load", "report", "status"]
