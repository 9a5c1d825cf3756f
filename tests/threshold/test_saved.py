"""A file of each format version opens, whole. Never write these fixtures again."""

from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import tvecm_bayes as tb

FIXTURES = Path(__file__).with_name("fixtures")


def test_format_1():
    fit = tb.load(FIXTURES / "format_1.nc")
    expected = pd.read_csv(FIXTURES / "format_1.csv", index_col=0)
    assert_allclose(fit.summary().loc[expected.index, expected.columns], expected)
    assert fit.model.priors["shrinkage"] == tb.Prior("HalfCauchy", beta=0.3)
    assert list(fit.missing_prices().index) == [(pd.Timestamp("1651-09"), "Zürich")]
    # These depend on the data, every option and the draws together.
    assert_allclose(fit.residuals().sum(), [0.1876433043002621, -0.010768508924063419])
