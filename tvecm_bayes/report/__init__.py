"""A fit as a page, and tables as CSV or LaTeX."""

from tvecm_bayes.report.export import export_table

__all__ = ["export_table"]
