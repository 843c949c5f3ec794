"""From a Nek5000 field to the numbers, figures and files of a paper."""

from nekboost.post.analysis import Analysis, analyse
from nekboost.post.compare import compare_fields
from nekboost.post.flow import Flow, load_flow
from nekboost.post.probe import Probe, grid_points
from nekboost.post.report import write_report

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
