import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

import tvecm_bayes as tb
from tests.markets.cases import classical


def places(seed, count):
    values = np.random.default_rng(seed).uniform([-80, -180], [80, 180], (count, 2))
    return pd.DataFrame(values, [str(k) for k in range(count)], ["Latitude", "Longitude"])


@given(st.integers(0, 1000))
def test_great_circles_match_the_angle_between_vectors(seed):
    table = places(seed, 2)
    up, across = np.radians(table.to_numpy().T)
    points = np.array([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)])
    angle = np.arccos(points[:, 0] @ points[:, 1])
    assert tb.markets.distances(table).iloc[0, 1] == pytest.approx(6371.0088 * angle, rel=1e-6)


@given(st.integers(0, 1000), st.integers(2, 12))
def test_neighbours_have_an_empty_circle_and_join_all_markets(seed, count):
    table = places(seed, count).set_axis(["x", "y"], axis=1)
    found, points = {(int(a), int(b)) for a, b in tb.markets.neighbours(table)}, table.to_numpy()
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        away = np.linalg.norm(points - (points[i] + points[j]) / 2, axis=1)
        assert ((i, j) in found) == (np.delete(away, [i, j]) > away[i]).all()
    tree = minimum_spanning_tree(tb.markets.distances(table).to_numpy())
    assert {tuple(sorted(edge)) for edge in zip(*tree.nonzero(), strict=True)} <= found


def test_every_form_of_adjacency_and_half_a_distance_table(country):
    prices = country.prices.iloc[:, :3]
    matrix = pd.DataFrame([[0, 0, 0], [0, 0, 0], [1, 0, 0]], prices.columns, prices.columns)
    table = pd.DataFrame({"first": ["M3"], "second": ["M1"]})
    for adjacency in [("M3", "M1")], {"M1": "M3"}, matrix, table:
        assert list(classical(prices, adjacency=adjacency).table["adjacent"]) == [
            False,
            True,
            False,
        ]
    roads = matrix * np.nan
    roads.iloc[1, 0], roads.iloc[2, :2] = 5, [7, 9]
    found = classical(prices, distances=roads, coordinates=country.coordinates)
    assert list(found.table["distance"]) == [5, 7, 9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: {"coordinates": t.drop("M2")}, "no place for M2"),
        (lambda t: {"coordinates": t.assign(x="east")}, "no place for M1"),
        (lambda t: {"coordinates": pd.concat([t, t[:1] + 1])}, "M1 in more than one place"),
        (lambda t: {"coordinates": t.set_axis(["lat", "lon"], axis=1)}, "off the globe"),
        (lambda t: {"coordinates": t[["x"]]}, "latitude and longitude"),
        (lambda t: {"distances": tb.markets.distances(t[1:])}, "a column for M1"),
        (lambda t: {"distances": tb.markets.distances(t) + np.arange(6)}, "one distance"),
        (lambda t: {"adjacency": tb.markets.distances(t)}, "only 0 and 1"),
        (lambda t: {"adjacency": [("M1", "Gulu")]}, "names 'Gulu'"),
    ],
)
def test_bad_geography_is_named(country, change, message):
    with pytest.raises(tb.DataError, match=message):
        classical(country.prices, **change(country.coordinates))
