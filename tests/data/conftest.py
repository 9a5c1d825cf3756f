import warnings

import pytest

import tvecm_bayes as tb


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file and read it. A warning that a test does not expect fails it."""

    def read(content, name="prices.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tb.read_prices(path, **options)

    warnings.simplefilter("error", tb.data.ReadingWarning)
    return read
