"""From a Nek5000 field to the numbers, figures and files of a paper."""

from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.analysis import Analysis, analyse
from nekboost.post.quantities.compare import compare_fields
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.loading import load_flow
from nekboost.post.reports.report import write_report

__all__ = [
    "Analysis",
    "Flow",
    "Probe",
    "analyse",
    "compare_fields",
    "grid_points",
    "load_flow",
    "write_report",
]
