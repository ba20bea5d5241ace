"""Tables as they are published: grids, wide tables, tall headers, several tables and events."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.reading.calls import assert_holds, joined, told

NAMES = pd.date_range("2001", periods=12, freq="MS").strftime("%b").tolist()
MONTHS = pd.date_range("2018", periods=36, freq="MS")
DAYS = pd.date_range("2024-02-12", periods=4)


def grid(corner, across, down, turned=False):
    """Return the lines of a grid whose values count up along ``across``."""
    values = pd.DataFrame(np.arange(len(across) * len(down)).reshape(len(down), -1), down, across)
    return (values.T if turned else values).to_csv(index_label=corner).splitlines()


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("across", "freq", "name"),
    [
        (NAMES, "MS", "Month"),
        (["Januar", "Februar", "März", *NAMES[3:9], "Okt.", "Nov", "Dez"], "MS", ""),
        ([f"M{n:02}" for n in range(1, 13)], "MS", "Period"),
        (range(1, 13), "MS", "Month"),
        (["Q1", "Q2", "Q3", "Q4"], "QS", "Quarter"),
    ],
)
def test_a_grid_of_years_is_one_series_either_way_round(across, freq, name, turned):
    table, _ = told(grid(name if turned else "Year", across, [2018, 2019, 2020], turned))
    count = 3 * len(across)
    assert_holds(table, pd.date_range("2018", periods=count, freq=freq), range(count))
    assert table.index.names == ["date"] and list(table) == ["y"]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("across", "start", "freq"),
    [
        ([f"{h:02}:00" for h in range(24)], 0, "h"),
        ([f"{h:02}:00-{h + 1:02}:00" for h in range(24)], 0, "h"),
        ([f"{h}-{h + 1}" for h in range(24)], 0, "h"),
        ([f"HE{h:02}" for h in range(1, 25)], 1, "h"),
        ([f"{h:02}00" for h in range(1, 25)], 1, "h"),
        (range(24), 0, "h"),
        (range(1, 49), 0, "30min"),
        (pd.date_range("2024", periods=96, freq="15min").strftime("%I:%M %p"), 0, "15min"),
    ],
)
def test_a_grid_of_days_is_one_series_either_way_round(across, start, freq, turned):
    table, _ = told(grid("Hour" if turned else "Date", across, DAYS.strftime("%d %b %Y"), turned))
    stamps = pd.date_range(DAYS[0] + pd.Timedelta(hours=start), periods=len(table), freq=freq)
    assert_holds(table, stamps, range(4 * len(across)))


def test_a_grid_loses_its_summaries_and_its_future():
    lines = [joined("Year", *NAMES, "J-D"), joined(2023, *range(12), 5.5)]
    lines += [joined(2024, 12, "", 14, *["***"] * 10), joined("Average", *range(13))]
    table, said = told(["Anomalies", *lines])
    assert_holds(table, pd.date_range("2023", periods=15, freq="MS"), [*range(13), np.nan, 14])
    assert all(part in said for part in ("'Anomalies'", "'J-D'", "a row without a stamp", "'***'"))


def test_the_days_of_months_skip_those_that_do_not_exist():
    days = pd.date_range("2023-01-01", "2023-04-30")
    rows = pd.Series(range(len(days)), [days.month, days.day]).unstack().astype("Int64")
    for header, label in [("Year,Month", "2023,{}"), ("Month", "2023-{:02}")]:
        lines = rows.rename(label.format).to_csv(index_label=header).replace('"', "").splitlines()
        assert_holds(told(lines)[0], days, range(len(days)))


def test_the_days_may_run_down_and_the_months_across():
    days = pd.date_range("2023-01-01", "2023-12-31")
    rows = pd.Series(range(365), [days.year, days.day, days.month]).unstack()
    lines = rows.set_axis(NAMES, axis=1).to_csv(index_label=["Year", "Day"]).splitlines()
    assert_holds(told(lines)[0], days, range(365))


def test_a_fiscal_grid_runs_over_the_year_s_end():
    across = NAMES[3:] + NAMES[:3]
    table, _ = told(grid("Year", across, ["2018-19", "2019-20", "2020-21"]))
    assert_holds(table, MONTHS.shift(3), range(36))
    with pytest.raises(ValueError, match=r"fiscal.*like 2018-19"):
        told(grid("Year", across, [2018, 2019, 2020]))


def test_numbered_columns_beside_dates_say_how_they_were_read():
    rng = np.random.default_rng(0)
    shops = pd.DataFrame(rng.uniform(10, 90, 24) + rng.normal(size=(4, 24)), DAYS, range(1, 25))
    lines = shops.round(1).to_csv(index_label="date").splitlines()
    table, said = told(lines)
    assert table.shape == (4, 24) and 'pass across="time"' in said
    assert told(lines, across="time")[0].shape == (96, 1)
    lines = grid("date", range(1, 25), DAYS)
    assert 'pass across="series"' in told(lines)[1]
    assert told(lines, across="series")[0].shape == (4, 24)
    assert list(told(lines, columns=["1", "2"])[0]) == ["1", "2"]


@pytest.mark.parametrize(
    "across", [[f"shop {n}" for n in range(1, 25)], [2001, 2002, 2003], ["H1", "H2", "H3"]]
)
def test_other_columns_beside_dates_stay_series(across):
    table, said = told(grid("date", across, DAYS))
    assert table.shape == (4, len(across)) and not said


@pytest.mark.parametrize(
    ("across", "stamps"),
    [
        (range(2005, 2010), range(2005, 2010)),
        ([f"{y} [YR{y}]" for y in range(2005, 2010)], range(2005, 2010)),
        ([f"X{y}" for y in range(1990, 2015, 5)], range(1990, 2015, 5)),
        ([f"{y}/{y + 1}" for y in range(2005, 2010)], range(2005, 2010)),
        (MONTHS[:5].strftime("%YM%m"), MONTHS[:5]),
        (MONTHS[:5].strftime("%Y%m%d"), MONTHS[:5]),
        ([f"d_{n}" for n in range(1, 6)], range(1, 6)),
        ([f"W{n}" for n in range(1, 6)], range(1, 6)),
        (range(1, 6), range(1, 6)),
    ],
)
@pytest.mark.parametrize("names", [["007", "012"], ["jam", "tea"], [7, 12]])
def test_a_row_for_each_series(across, stamps, names):
    table, _ = told(["Source: invented", "", *grid("item", across, names)])
    assert_holds(table, [*stamps] * 2, range(10))
    assert table.index.levels[0].tolist() == names


@pytest.mark.parametrize(
    "header", ["year,M1,M2,M3,M4,M5,note", "month,x1,x2,x3,x4,x5,note", "year,D1,D2,D3,D4,D5,note"]
)
def test_a_few_numbered_measures_stay_columns(header):
    start = 2020 if header.startswith("year") else 1
    table, said = told([header, *(joined(start + n, 9, 7, 5, 8, n, "a") for n in range(4))])
    assert table.shape == (4, 6) and not said


def test_rows_of_unequal_length_end_with_their_last_value():
    table, _ = told([joined(*(f"V{n}" for n in range(1, 8))), "H1,1,2,3,4,5,6", "H2,7,,9,,,"])
    assert_holds(table, [*range(2, 8), 2, 3, 4], [1, 2, 3, 4, 5, 6, 7, np.nan, 9])


def test_a_row_that_is_longer_than_its_header_is_refused():
    with pytest.raises(ValueError, match="row 3 has more cells"):
        told(["item,2019,2020,2021", "a,1,2,3", "b,1,234,5,6"])


def test_years_over_quarters_are_joined():
    lines = [",2020,,,,2021,", "Region,Q1,Q2,Q3,Q4,Q1,Q2", "a,0,1,2,3,4,5", "b,6,7,8,9,10,11"]
    assert_holds(told(lines)[0], [*pd.date_range("2020", periods=6, freq="QS")] * 2, range(12))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (["Price,Close,High", "Ticker,Q,Q", "Date,,"], ["Date", "Close", "High"]),
        (["Price,Close,Close", "Ticker,Q,R", "Date,,"], ["Date", "Close Q", "Close R"]),
        ([",North,South", "day,units,units"], ["day", "North units", "South units"]),
        (["Title,A,B", "CDID,K1,K2", "Release date,01-02-2024,01-02-2024", "Notes,,"], "date A B"),
        (["when,A,B", "Unit,t,t", "No. Obs,4,4", "Series ID,K1,K2"], "when A B"),
        (["# made by a, b, c and d", "when,A,B"], "when A B"),
    ],
)
def test_a_header_of_several_rows(head, names):
    table, _ = told([*head, *(joined(day.date(), 9, n) for n, day in enumerate(DAYS))])
    assert [table.index.name, *table] == (names.split() if isinstance(names, str) else names)
    assert_holds(table, DAYS, range(4))


def test_years_and_quarters_in_one_column_give_the_shortest():
    quarters = pd.period_range("2018Q1", periods=12, freq="Q")
    lines = ["Title,Boats", "Unit,m", *(f"{year},99" for year in (2018, 2019, 2020))]
    table, said = told(lines + [f"{q.year} Q{q.quarter},{n}" for n, q in enumerate(quarters)])
    assert_holds(table, quarters.to_timestamp(), range(12))
    assert "3 rows of longer periods" in said and list(table) == ["Boats"]


def days_table(name, first=0, days=DAYS):
    return [f"Date,{name}", *(joined(day.date(), first + n) for n, day in enumerate(days))]


def test_the_only_table_of_dates_is_read_wherever_it_stands():
    pages = ["Page,Views,Share", *(f"/page-{n},{n},0.1" for n in range(300))]
    for lines in ([*pages, "", "# Days", *days_table("A")], [*days_table("A"), "# Pages", *pages]):
        table, said = told(lines)
        assert_holds(table, DAYS, range(4))
        assert "left out table=" in said and "Page, Views" in said


@pytest.mark.parametrize("second", ["B", "A"])
def test_two_tables_of_dates_are_named_and_can_be_chosen(second):
    lines = [*days_table("A"), "", "Second shop", *days_table(second, 10)]
    with pytest.raises(ValueError, match=r"2 tables.*table=1 \('Date, .', from row 7"):
        told(lines)
    assert_holds(told(lines, table=1)[0], DAYS, range(10, 14))
    with pytest.raises(ValueError, match="row 6 begins another table"):
        told([*days_table("A"), *days_table("B")])


def test_a_table_that_goes_on_under_the_same_header_is_one():
    table, _ = told([*days_table("A"), "", *days_table("A", 4, DAYS.shift(4))])
    assert_holds(table, DAYS.append(DAYS.shift(4)), range(8))


def test_a_tsf_file():
    lines = ["# é", "@attribute name string", "@attribute start date", "@frequency 10_minutes"]
    lines += ["@data", "T1:2020-01-31 00-00-00:1,?,3", "T2:2020-01-31 00-10-00:4"]
    stamps = pd.date_range("2020-01-31", periods=3, freq="10min")
    assert_holds(told(lines)[0], stamps[[0, 1, 2, 1]], [1, np.nan, 3, 4])
    table, _ = told([line.replace("10_minutes", "monthly") for line in lines[:-1]])
    assert_holds(table, ["2020-01-31", "2020-02-29", "2020-03-31"], [1, np.nan, 3])
    assert table.index.names == ["name", "date"]
    with pytest.raises(ValueError, match=r"row 7 is no series of a \.tsf"):
        told([*lines[:-1], "T2:4"])


@pytest.fixture(scope="module")
def till():
    rng = np.random.default_rng(0)
    minutes = pd.to_timedelta(np.sort(rng.integers(0, 60 * 24 * 40, 300)), unit="min")
    shops, amounts = rng.choice(["a", "b"], 300), rng.integers(1, 9, 300)
    return pd.DataFrame({"at": pd.Timestamp("2024-04-01") + minutes, "shop": shops, "n": amounts})


@pytest.mark.parametrize("freq", ["h", "D", "W", "MS"])
def test_events_are_totalled_as_pandas_does(till, freq):
    lines = till.to_csv(index=False).splitlines()
    expected = till.resample(freq, on="at")["n"].agg(["sum", "size", "mean"])
    table, said = told(lines, freq=freq)
    assert table.to_dict() == {"n": expected["sum"].to_dict(), "count": expected["size"].to_dict()}
    assert "['shop']" in said and ("cover only" in said) == (freq in ("W", "MS"))
    means = told(lines, freq=freq, duplicates="mean")[0][["n"]]
    assert_holds(means, expected.index, expected["mean"])
    by_shop = told(lines, freq=freq, keys="shop")[0]
    assert by_shop.groupby("at").sum().equals(table)
    assert (by_shop.reset_index().groupby("shop")["at"].max() == table.index[-1]).all()


@pytest.mark.parametrize("columns", [["at", "n"], ["at", "shop"], ["at"]])
@pytest.mark.parametrize("unit", ["s", "h"])
def test_what_is_said_of_events_totals_them(till, columns, unit):
    events = till[columns].assign(at=till["at"].dt.floor(unit))
    events = events.drop_duplicates("at") if unit == "s" else events
    lines = events.to_csv(index=False).splitlines()
    try:
        said = told(lines)[1]
    except ValueError as error:
        said = str(error)
    table, _ = told(lines, freq=re.search(r'freq="(\w+)"', said)[1])
    assert table["count"].sum() == len(events) and len(table) == 40
