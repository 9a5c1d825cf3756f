"""The figures and pages that ``data`` and ``core`` offer, bound by name on first use.

Those two layers import nothing from above. Every other result imports its own plot.
"""

from typing import TYPE_CHECKING

from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes.plots.forecast import fan_chart
    from tvecm_bayes.plots.overview import plot_overview
    from tvecm_bayes.report.export import export_table
    from tvecm_bayes.report.page import notebook_display, write_report
    from tvecm_bayes.report.templating import render

_HOMES = {
    "export_table": "report.export",
    "fan_chart": "plots.forecast",
    "notebook_display": "report.page",
    "plot_overview": "plots.overview",
    "render": "report.templating",
    "write_report": "report.page",
}
__getattr__ = lazy_names("tvecm_bayes", _HOMES)
