"""Names in two spellings, and numbers with marks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import MultiresolutionForecaster
from tests.helpers import panel, seasonal
from tests.reading.calls import told


@pytest.mark.parametrize("other", ["Oat\xa0milk", "Oat  milk", "OAT MILK", "Oat milk\u200b"])
def test_two_spellings_are_joined_unless_they_share_a_stamp(other):
    lines = ["item,ds,y", f"{other},1,1", "Oat milk,2,2", "Oat milk,3,3", "Bun,1,4"]
    table, said = told(lines, keys="item")
    assert table["y"]["Oat milk"].tolist() == [1, 2, 3] and repr(other) in said
    table, said = told([*lines, "Oat milk,1,5"], keys="item")
    assert len(table.index.levels[0]) == 3 and "kept apart" in said


def test_an_update_names_a_key_that_is_spelt_anew():
    y = seasonal()
    model = MultiresolutionForecaster().fit(panel({"North": y[:-9], "south": y[:-9]}))
    with pytest.warns(UserWarning, match="'NORTH', which differs from 'North'"):
        model.update(panel({"NORTH": y[-9:], "south": y[-9:]}))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((f"12.5{flag}", 12.5) for flag in (" p", " ep", "(R)", " [e]", "*", "p", " E", "²")),
        *((mark, np.nan) for mark in (":", ": c", "..", "***", "Not Available", "(D)", "[x]", "x")),
        ("<1", 0.5),
        ("< 0.4", 0.2),
        (">100", 100),
    ],
)
def test_a_mark_is_read_and_shown(cell, value):
    table, said = told(["ds,y", "1,3.5", f"2,{cell}", "3,4", f"4,{cell}"])
    assert_allclose(table["y"], [3.5, value, 4, value])
    assert f"{cell!r} in row 3" in said and "1 more" in said


@pytest.mark.parametrize(
    "cells",
    [["x", "", "x"], ["*", "", ""], ["<5", "5-9", ">9"], ["1*", "2*", "3*"], ["0", "x", "a", "b"]],
)
def test_a_column_of_labels_stays_text(cells):
    table, said = told(["ds,y,label", *(f"{n},1,{cell}" for n, cell in enumerate(cells))])
    assert table["label"].fillna("").tolist() == cells and not said


@pytest.mark.parametrize("cell", ["3 bn", "closed", "3 m"])
def test_other_text_among_marked_numbers_is_refused(cell):
    with pytest.raises(ValueError, match=f"'{cell}' in row 5"):
        told(["ds,y", "1,3.5", "2,:", "3,4 p", f"4,{cell}", "5,6"])


def test_flags_and_categories_keep_their_kind():
    lines = ["ds,y,promo", "1,1,TRUE", "1,1,TRUE", "2,1,", "3,1,FALSE"]
    assert_allclose(told(lines, duplicates="sum")[0]["promo"], [1, np.nan, 0])
    codes = pd.Categorical(["01", "02", "10"])
    rows = pd.DataFrame({"ds": [1, 2, 2], "y": 1, "tariff": codes})
    assert told(rows, duplicates="sum")[0]["tariff"].array.equals(codes[[0, 2]])
