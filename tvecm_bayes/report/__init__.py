"""A fit as a page, and tables for a spreadsheet or a paper."""

from tvecm_bayes.report.columns import side_by_side
from tvecm_bayes.report.export import export_table

__all__ = ["export_table", "side_by_side"]
