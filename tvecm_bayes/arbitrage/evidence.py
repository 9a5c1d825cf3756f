"""The explanations' evidence."""

from tvecm_bayes.engines.evidence import Evidence as Evidence
