import json

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def r_packages(shared):
    return json.loads((shared / "reference/r_packages.json").read_text())


@pytest.fixture(scope="session")
def yields(shared):
    return pd.read_csv(shared / "data/tidy/zeroyld.csv")


@pytest.fixture(scope="session")
def gasoline(shared):
    path = shared / "data/tidy/gasoline_retail_padd_weekly.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True)


@pytest.fixture(scope="session")
def maize(shared):
    path = shared / "data/tidy/wfp_kenya_maize_wholesale.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True)
