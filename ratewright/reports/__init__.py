"""Turn results into tables, charts, a workbook and a page."""

from importlib import import_module

from ratewright.reports.blocks import Chart, Drawing, Exhibit, Figures, HeatMap, Table, Text, Trace
from ratewright.reports.charts import plot
from ratewright.reports.csv_files import write_csv
from ratewright.reports.page import report
from ratewright.reports.terminal import show
from ratewright.reports.theme import plotly_text
from ratewright.reports.workbook import write_workbook

__all__ = [
    "Chart",
    "Drawing",
    "Exhibit",
    "Figures",
    "HeatMap",
    "Table",
    "Text",
    "Trace",
    "plot",
    "plotly_text",
    "report",
    "show",
    "write_csv",
    "write_workbook",
]

# Last, because an exhibit may use the names above.
import_module("ratewright.reports.exhibits")
