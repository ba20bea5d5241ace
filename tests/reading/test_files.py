"""Files as they are exported: each gives the clean table, or a refusal that names the cause."""

import datetime
import gzip
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mrf_sktime import MultiresolutionForecaster, read_series
from mrf_sktime.text.number_text import NumberTexts
from tests.reading.exports import DAYS, NOTED, SAME, TABLES, german, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
DAILY = TABLES["daily"]


def read(data, like=DAILY, **arguments):
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    return read_series(source, **{"keys": like.index.names[:-1] or None, **arguments})


def text(*rows, **arguments):
    return read_series(io.StringIO("\n".join(rows)), **arguments)


def assert_is(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    assert found.index.names == expected.index.names
    assert found.columns.tolist() == expected.columns.tolist()
    assert_allclose(found.astype(float), expected.astype(float), rtol=1e-12)


@pytest.mark.parametrize("variant", SAME)
def test_every_way_of_writing_gives_the_same_table(variant):
    for table in TABLES.values():
        assert_is(read(write(table, **SAME[variant]), table), table)


@pytest.mark.parametrize("note", NOTED)
def test_one_warning_names_what_is_left_out(note):
    for table in TABLES.values():
        with pytest.warns(UserWarning, match=note) as caught:
            assert_is(read(write(table, **NOTED[note]), table), table)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Köln", "São Paulo"]),
        ("cp1251", ["Казань", "Москва"]),
        ("cp932", ["大阪ストア", "東京ストア"]),
    ],
)
def test_a_guessed_encoding_is_named(encoding, names):
    table = TABLES["long"].rename(dict(zip(["München", "NA"], names, strict=True)))
    data = write(table, encoding=encoding)
    with pytest.warns(UserWarning, match=f"encoding='{encoding}', which gives '{names[0]}'"):
        assert_is(read(data, table), table)
    assert_is(read(data, table, encoding=encoding), table)


def test_a_currency_sign_in_a_windows_file_needs_no_guess():
    assert_is(read(write(DAILY, number="£{}".format, encoding="cp1252")), DAILY)


def test_a_path_is_read_by_its_content_and_the_result_fits(tmp_path):
    (tmp_path / "sales.xls").write_bytes(gzip.compress(write(DAILY)))
    found = read_series(tmp_path / "sales.xls")
    assert_is(found, DAILY)
    assert_allclose(*(MultiresolutionForecaster().fit(y).predict(3) for y in (found, DAILY)))
    with pytest.raises(FileNotFoundError, match=r"did you mean .*sales\.xls"):
        read_series(str(tmp_path / "sale.xls"))


def test_a_workbook_is_searched_for_its_table(tmp_path):
    pytest.importorskip("openpyxl")
    path, table = tmp_path / "book.xlsx", TABLES["long"]
    rows = table.reset_index().astype({"sales": object})
    rows.loc[::2, "sales"] = rows.loc[::2, "sales"].map(german)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["for planning"]}).to_excel(book, sheet_name="Read me", index=False)
        rows.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "Sales report"
    with pytest.warns(UserWarning, match="'Sales report'.*left out \\['Read me'\\]"):
        assert_is(read(path, table), table)
    with pd.ExcelWriter(path) as book:
        DAILY.to_excel(book, sheet_name="North")
        TABLES["hourly"].to_excel(book, sheet_name="South")
    with pytest.raises(ValueError, match="sheet='North'"):
        read_series(path)
    assert_is(read_series(path, sheet="North"), DAILY)
    assert_is(read_series(path, sheet=1), TABLES["hourly"])


def test_tables_are_read_and_left_unchanged():
    table = TABLES["long"]
    messy = table.reset_index()[::-1].assign(
        date=lambda rows: rows["date"].dt.strftime(" %d.%m.%Y"),
        sales=lambda rows: rows["sales"].map(german),
    )
    before = messy.copy()
    assert_is(read(messy, table), table)
    assert_frame_equal(messy, before)
    for clean in (table, DAILY, DAILY.tz_localize("Asia/Tokyo"), DAILY.to_period()):
        assert_frame_equal(read_series(clean[::-1]), clean, check_freq=False)
    found = read_series(DAILY)
    found.iloc[0] = 0
    assert DAILY.iloc[0, 0] != 0


def test_polars_tables_are_read():
    polars = pytest.importorskip("polars")
    rows = {"unique_id": [2, 2, 1], "ds": DAYS[:3].date.tolist(), "y": ["1,5", None, "3"]}
    found = read_series(polars.DataFrame(rows))
    assert found.index.tolist() == [(1, DAYS[2]), (2, DAYS[0]), (2, DAYS[1])]
    assert_allclose(found["y"], [3, 1.5, np.nan])


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("month", ["2021-11", "2021-12", "2022-01"], "2021-11-01"),
        ("month", ["202111", "202112", "202201"], "2021-11-01"),
        ("Monat", ["11.2021", "12.2021", "01.2022"], "2021-11-01"),
        ("when", ["Nov-21", "Dec-21", "Jan-22"], "2021-11-01"),
        ("when", ["2021-Q3", "Q4 2021", "2022Q1"], "2021-07-01"),
        ("when", ["2020-W53", "2021-W01", "2021-W02"], "2020-12-28"),
        ("week", ["202053", "202101", "202102"], "2020-12-28"),
        ("when", ["20210403", "20210404", "20210405"], "2021-04-03"),
        ("date", ["31/12/99", "31/12/00", "31/12/01"], "1999-12-31"),
        ("Order Date", ["44289", "44290", "44291"], "2021-04-03"),
        ("when", ["1st March 2021", "2nd March 2021", "3rd March 2021"], "2021-03-01"),
        ("year,month", ["2021,Nov", "2021,Dec", "2022,Jan"], "2021-11-01"),
        ("Year,Month,Day", ["2021,4,3", "2021,4,4", "2021,4,5"], "2021-04-03"),
        (
            "date,time",
            ["2021-04-03,1:00 pm", "2021-04-03,14:00", "2021-04-03,15:00"],
            "2021-04-03 13:00",
        ),
        ("date,hour", ["2021-04-03,23", "2021-04-03,24", "2021-04-04,1"], "2021-04-03 23:00"),
        ("date,exported", [f"2021-04-0{d},2021-05-01" for d in (3, 4, 5)], "2021-04-03"),
        ("ds", ["0", "1", "2"], 0),
        ("step", ["44289", "44290", "44291"], 44289),
        ("year", ["2019", "2020", "2021"], 2019),
    ],
)
def test_the_time_is_found_in_any_form(header, cells, expected):
    found = text(f"{header},y", *(f"{cell},{50_000 + n}" for n, cell in enumerate(cells)))
    assert found.index[0] == (expected if isinstance(expected, int) else pd.Timestamp(expected))
    assert found["y"].tolist() == [50_000, 50_001, 50_002]


def test_offsets_give_a_zone_and_a_doubled_hour_stays():
    hours = pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/Berlin", name="date")
    table = pd.DataFrame({"sales": np.arange(72.0)}, hours)
    found = read(write(table, dates=lambda t: f"{t:%d.%m.%Y %H:%M %z}"))
    assert_is(found, table)
    assert found.index.hour.equals(hours.hour)
    assert read(write(table[:9], dates=pd.Timestamp.isoformat)).index.hour.equals(hours.hour[:9])
    assert_is(read(write(table)), table.tz_localize(None))


def test_a_table_with_a_column_for_each_date_is_turned():
    with pytest.warns(UserWarning, match=r"columns \['Total'\].*total the other series"):
        found = text(
            "item,Jan 2021,Feb 2021,Mar 2021,Total", "b,1,2,,3", "a,4,5,6,15", "Total,5,7,6,18"
        )
    assert found.index[1] == ("a", pd.Timestamp("2021-02-01"))
    assert_allclose(found["y"], [4, 5, 6, 1, 2, np.nan])


def test_a_file_without_a_header_keeps_all_its_rows():
    with pytest.warns(UserWarning, match="no header"):
        found = text("2021-01-01,", "2021-01-02,1", "2021-01-03,2", "2021-01-04,3")
    assert_allclose(found["column 2"], [np.nan, 1, 2, 3])


def test_a_series_named_total_stays_unless_it_is_the_sum():
    rows = ["brand,ds,y", "Total,1,7", "Shell,1,3", "Esso,1,5"]
    assert text(*rows, keys="brand")["y"].tolist() == [5, 3, 7]
    with pytest.warns(UserWarning, match="row 2, 'Total, 1, 7'"):
        assert text(*rows[:3], "Esso,1,4", keys="brand")["y"].tolist() == [4, 3]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["ds,y", "1,1.234", "2,2.500"], [1.234, 2.5]),  # a lone point, between commas
        (["ds;y", "1;1.234", "2;2.5"], [1.234, 2.5]),
        (["ds;y", "1;1,234", "2;0,500"], [1.234, 0.5]),
        (["ds;y", "1;1.234", "2;1.234.567"], [1234, 1234567]),
        (["ds;y", "1;1,200", "2;987"], [1200, 987]),
        (["ds;y;price", "1;1.234;2,5", "2;2.345;3"], [1234, 2345]),
        (["ds;y", "1; $ - ", "2;$1,234.5"], [0, 1234.5]),
        (["ds;y", "1;1,23,456", "2;n/a"], [123456, np.nan]),
        (["ds;y", *(f"{n};5" for n in range(300)), "300;1.200"], [5] * 300 + [1200]),
    ],
)
def test_the_whole_file_settles_the_decimal_mark(rows, expected):
    assert_allclose(text(*rows)["y"], expected)


def test_pandas_parses_numbers_only_as_they_would_be_read_from_text():
    rows = [f"{day:%d.%m.%Y};{german(n * 999.5)};0.{n:03};1.{n}.0" for n, day in enumerate(DAYS)]
    data = "\n".join(["when;sales;rate;version", *rows])
    cells = pd.read_csv(io.StringIO(data), sep=";", dtype=str)
    assert_frame_equal(text(data), read_series(cells))
    data = re.sub(r";0\.\d+|;rate", "", data)
    assert_frame_equal(text(data), read_series(cells.drop(columns="rate")))


@pytest.mark.parametrize("layout", ["%F", "%F %H:%M", "%FT%T.250", "%FT%TZ", "%F %T-03:30"])
@pytest.mark.parametrize("n_series", [1, 12])
@pytest.mark.parametrize("last", ["{}", " {} ", "{} x", "2023-02-30", "Total"])
def test_the_fast_ways_for_stamps_and_names_give_what_text_gives(layout, n_series, last):
    stamps = pd.date_range("2021", periods=600 // n_series).strftime(layout)
    rows = [[f"s{n} ", stamp, "ab"[n % 2], "1"] for n in range(n_series) for stamp in stamps]
    rows[-1][1] = last.format(rows[-1][1])
    cells = pd.DataFrame(rows, columns=["unique_id", "ds", "kind", "y"])

    def result(source):
        try:
            with warnings.catch_warnings(action="ignore"):
                return read_series(source)
        except ValueError as error:
            return re.sub(r"row \d+", "row", str(error))

    fast, slow = result(io.StringIO(cells.to_csv(index=False))), result(cells)
    assert fast == slow if isinstance(slow, str) else assert_frame_equal(fast, slow) is None


def test_a_code_that_looks_like_an_endless_exponent_is_text():
    found = text("ds,id,y", "1,12e3456789012345,1.5", "2,ab,2", "3,cd,2")
    assert found.iloc[0].tolist() == ["12e3456789012345", 1.5]


def test_numbers_are_read_like_one_at_a_time():
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=500) * 10.0 ** rng.integers(-2, 9, 500)).round(3)
    texts = [f"{x:,.{n}f}" for x, n in zip(numbers, rng.integers(0, 4, 500), strict=True)]
    expected = [float(each.replace(",", "")) for each in texts]
    assert NumberTexts(texts).values(".").tolist() == expected
    swapped = [each.translate(str.maketrans(",.", ".,")) for each in texts]
    assert NumberTexts(swapped).values(",").tolist() == expected


def test_other_columns_keep_their_names_and_their_kind():
    with pytest.warns(UserWarning, match="'-' in row 3 of 'Units sold' as missing"):
        found = text(
            "Date, Units sold ,Open,Event", "2021-01-01,3,TRUE,12A ", "2021-01-02,-,false,"
        )
    assert found.columns.tolist() == ["Units sold", "Open", "Event"]
    assert found.iloc[0].tolist() == [3, True, "12A"] and found["Open"].dtype == bool
    assert found.iloc[1].isna().tolist() == [True, False, True]


REFUSED = {
    r"row 3 has '31/02/21'.*such as '28/02/21'": [
        "date,y",
        "28/02/21,1",
        "31/02/21,2",
        "01/03/21,3",
    ],
    r"row 4 has '01/14/2021'": ["date,y", "13/01/2021,1", "15/01/2021,1", "01/14/2021,2"],
    r"'Jan-01'.*no whole date": ["date,y", "Jan-01,1", "Jan-02,2", "Jan-03,3"],
    r"row 3 has values, but nothing": ["date,y", "2021-01-01,1", ",2", "2021-01-03,3"],
    r"row 3 has values, but 'soon'": ["date,y", "2021-01-01,1", "soon,2", "2021-01-03,3"],
    r"row 2 has values, but 'n/a'": ["date,y", "n/a,1", "2021-01-02,2", "2021-01-03,3"],
    r"row 4 has values, but '2021-0x'": ["date,y", "2021-01-01,1", "2021-01-02,2", "2021-0x,3"],
    r"'about 2' in row 3": ["ds,y", "1,1", "2,about 2", "3,3"],
    r"'2 k' in row 3": ["ds,y", "1,1", "2,2 k", "3,3"],
    r"mixes units.*'\$1'.*'€2'": ["ds,y", "1,$1", "2,€2"],
    r"mixes decimal marks.*'1\.5'.*'2,5'": ["ds;y", "1;1.5", "2;2,5", "3;3.5"],
    r"mixes decimal marks.*'12,5' in row 252": [
        "ds;y",
        *(f"{n};1,234.5" for n in range(250)),
        "250;12,5",
    ],
    r"row 2 has more cells than the header": ["date,y", "2021-01-01,1,234", "2021-01-02,2,345"],
    r"row 252 has more cells": ["ds,y", *(f"{n},1" for n in range(250)), "250,1,234"],
    r"row 2 opens a quotation": ["ds,y,note", '1,1,"a', "2,2,b", '3,3,c"', "4,4,d"],
    r"row 3 has nothing in the key": ["unique_id,ds,y", "a,1,1", ",2,2"],
    r"none of the columns \['a', 'b'\]": ["a,b", "44289,2", "44290,3"],
    r"two columns are named 'y'": ["ds,y,y", "1,2,3", "2,3,4"],
    r"no column of values": ["date", "2021-01-01", "2021-01-02"],
    r"no rows": ["date,y"],
    r"empty": [""],
    r"HTML": ["<html><table>"],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_file_is_refused_with_the_row_and_the_cause(message):
    with pytest.raises(ValueError, match=message):
        text(*REFUSED[message])


def test_dates_that_a_spreadsheet_has_turned_round_are_refused():
    cells = [
        f"{day:%d/%m/%Y}" if day.day > 12 else datetime.datetime(day.year, day.day, day.month)
        for day in DAYS
    ]
    with pytest.raises(ValueError, match="swapped"):
        read_series(pd.DataFrame({"date": cells, "y": 1}))


@pytest.mark.parametrize(
    ("rule", "units", "price"),
    [("sum", 5, 8), ("mean", 2.5, 4), ("last", 3, 5), ({"units": "sum", "price": "mean"}, 5, 4)],
)
def test_duplicates_are_merged_by_the_rule(rule, units, price):
    found = text("ds,units,price", "2,2,3", "1,,1", "2,3,5", duplicates=rule)
    assert_allclose(found, [[np.nan, 1], [units, price]])
