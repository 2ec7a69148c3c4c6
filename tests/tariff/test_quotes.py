"""Test quotes catch any one wrong figure in a rating system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Intervals
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.record import covers_of, price_of, with_covers, with_price, without_definitions
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable
from glmcred.tariff.rating.sources import source_of
from tests.tariff import examples
from tests.tariff.examples import bands, deriving, factor, tariff_of
from tests.tariff.test_properties import TARIFFS


def wrong_tables(table):
    """The table with one figure wrong, in each possible way."""
    if isinstance(table, LinearTable):
        yield replace(table, coefficient=table.coefficient + 0.1)
        return
    for row in range(len(table.relativity)):
        yield replace(table, relativity=table.relativity * np.where(np.arange(len(table.relativity)) == row, 1.1, 1))
    if isinstance(table, CredibilityTable):
        yield replace(table, default=table.default * 1.1)
    if isinstance(table, InterpolatedTable):
        yield GridTable((Intervals(table.column, table.points[1:]),), table.relativity, (0,))
    for side, axis in enumerate(table.axes):
        for place, edge in enumerate(axis.edges):
            for moved in (edge + 0.5, edge - 1):
                wrong = replace(axis, edges=(*axis.edges[:place], moved, *axis.edges[place + 1 :]))
                yield replace(table, axes=(*table.axes[:side], wrong, *table.axes[side + 1 :]))


def wrong_tariffs(tariff):
    covers, price = covers_of(tariff), price_of(tariff)
    for cover in covers:
        wrong = [
            cover.with_table(name, each) for name, table in cover.named_tables.items() for each in wrong_tables(table)
        ]
        if cover.when:
            wrong.append(replace(cover, when=None))
        for each in wrong:
            yield with_covers(tariff, [each if other is cover else other for other in covers])
    changes = [{rule: None} for rule in ("minimum", "rounding") if getattr(price, rule)]
    changes += [{"fees": price.fees[1:]}] if price.fees else []
    changes += [{"limit": price.limit._replace(**{side: None})} for side in ("down", "up") if price.limit]
    for change in changes:
        yield with_price(tariff, replace(price, **change))


@pytest.mark.parametrize("tariff", [examples.motor(), examples.priced()[0], examples.manual()[0]], ids="123")
def test_any_wrong_row_edge_or_rule_changes_some_quote(tariff):
    quotes = tariff.test_quotes()
    assert_allclose(tariff.predict(quotes[list(tariff.columns)]), quotes["rate"], rtol=1e-15)
    assert not quotes.duplicated().any()
    for number, wrong in enumerate(wrong_tariffs(without_definitions(tariff))):
        rates = source_of(wrong).rates(quotes, "leave out")
        assert not np.allclose(rates, quotes["rate"], rtol=1e-6), number


def test_each_edge_is_met_from_both_sides():
    quotes = tariff_of(1.0, bands("x", [0.5, 1.25], [1, 2, 3, 4], missing=True)).test_quotes()
    assert_allclose(quotes.sort_values("x").tail(5), [[0.49, 1], [0.5, 2], [1.24, 2], [1.25, 3], [np.nan, 4]])


def test_an_age_is_met_on_the_birthday_and_its_eve():
    quotes = deriving(tariff_of(1.0, bands("age", [25], [2.0, 1.0], base=1)), age="date_sub('year', born, on_day)")
    assert quotes.test_quotes()["born"].astype(str).tolist() == ["2000-07-01", "2000-07-02"]


@pytest.mark.parametrize(
    ("expression", "table"),
    [
        ("year(start) - built", bands("x", [3, 10], [1, 2, 3])),
        ("floor(value / 5000)", bands("x", [3, 100], [1, 2, 3])),
        ("ln(power / weight)", bands("x", [-3.5, -2.25], [1, 2, 3])),
        ("substring(postcode, 3, 2)", factor("x", {"01": 1, "AB": 2, "99": 3})),
        ("fuel || '/' || use", factor("x", {"gas/home": 1, "gas/shop": 2, "oil/shop": 3})),
        ("if(a > 7000 AND b LIKE 'V%', 'p', if(c, 'q', 'r'))", factor("x", {"p": 1, "q": 2, "r": 3})),
    ],
)
def test_inputs_are_found_for_each_row_of_a_derived_column(expression, table):
    assert set(deriving(tariff_of(1.0, table), x=expression).test_quotes()["rate"]) == {1, 2, 3}


def test_a_row_that_no_policy_can_reach_is_named():
    tariff = tariff_of(1.0, factor("doors", {"3": 1.0, "5": 2.0}), bands("doors", [4, 9], [1.0, 3.0, 5.0]))
    with pytest.warns(gc.GlmcredWarning, match=r"No test quote reaches 1 row of the tariff: 'doors \(table\): >= 9'"):
        assert tariff.test_quotes().to_numpy().tolist() == [["3", 1], ["5", 6]]


def test_a_tariff_without_tables_has_one_quote():
    pd.testing.assert_frame_equal(tariff_of(7.0).test_quotes(), pd.DataFrame({"rate": [7.0]}))


@settings(max_examples=30)
@given(tariff=TARIFFS)
def test_any_tariff_rates_its_own_quotes(tariff):
    with diverted_warnings(), np.errstate(over="ignore"):
        quotes = tariff.test_quotes()
        assert_allclose(tariff.predict(quotes), quotes.iloc[:, -1], rtol=1e-15)
