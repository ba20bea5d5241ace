"""Time as it is published: in spans, in parts, packed, by weeks and by fiscal years."""

import numpy as np
import pandas as pd
import pytest

from mrf_sktime import MultiresolutionForecaster
from tests.reading.calls import assert_holds, told

HOURS = pd.date_range("2020-12-30", periods=96, freq="h")
DAYS = pd.date_range("2020-11-20", periods=90)
HOUR = pd.Timedelta(hours=1)


def written(header, stamps, spelling):
    spell = spelling if callable(spelling) else lambda stamp: stamp.strftime(spelling)
    return [f"{header},v", *(f"{spell(stamp)},{n}" for n, stamp in enumerate(stamps))]


def span(start, end):
    return lambda t: t.strftime(start) + (t + HOUR).strftime(end)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("when", span("%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M")),
        ("when", span("%d/%m/%Y %H:%M:%S", " - %d/%m/%Y %H:%M:%S (CET)")),
        ("when", span("%Y-%m-%d %H:%M", "-%H:%M")),
        ("when", span("%Y-%m-%d %H:%M", " \u2013 %H:%M")),
        ("when", span("%Y-%m-%dT%H:%M", "/%Y-%m-%dT%H:%M")),
        ("when", "%Y%m%dT%H%M"),
        ("when", "%Y%m%d:%H%M"),
        ("when", "%Y-%m-%d %H%M"),
        ("when", "%Y-%m-%dT%H"),
        ("when", "%d.%m.%Y %H.%M"),
        ("when", "%d%b%Y:%H:%M:%S"),
        ("when", "%m/%d/%Y %I:%M\u202f%p"),
        ("when", "%m/%d/%Y %I %p"),
        ("date,time", span("%F,%H:%M", "-%H:%M")),
        ("date,time", span("%F,%H%M", "-%H%M")),
        ("date,time", "%F,%H%M"),
        ("date,time", "%F,%H%M%S"),
        ("date,time", "%F,%H.%M"),
        ("date,time", "%F,%H:%M:%S.0000000"),
        ("date,Time (UTC)", lambda t: f"{t:%F},{100 * t.hour}"),
        ("date,time", lambda t: f"{t:%F},{t.hour / 24:.6f}"),
        ("date,slot start", "%F,%H:%M"),
        ("date,HE", lambda t: f"{t - HOUR:%F},{(t - HOUR).hour + 1}"),
        ("date,Period", lambda t: f"{t:%F},{t.hour + 1}"),
        ("date,HH,MM", "%F,%H,%M"),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H"),
        ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M"),
        ("DD,MON,YYYY,hour", "%d,%b,%Y,%H"),
        ("Year,DOY,HHMM", "%Y,%j,%H%M"),
    ],
)
def test_hours_in_any_spelling(header, spelling):
    table, said = told(written(header, HOURS, spelling))
    assert_holds(table, HOURS, range(96))
    assert list(table) == ["v"] and not said


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("date", "%Y-%j"),
        ("date", "%Y%j"),
        ("year,day", "%Y,%j"),
        ("when", "%G-W%V-%u"),
        ("when", "%GW%V%u"),
        ("year,week,day", "%G,%V,%u"),
        ("year,week,weekday", "%G,%V,%a"),
        ("when", lambda t: f"{t:%d/%m/%Y} to {t:%d/%m/%Y}"),
    ],
)
def test_days_in_any_spelling(header, spelling):
    assert_holds(told(written(header, DAYS, spelling))[0], DAYS, range(90))


@pytest.mark.parametrize("keeps_zeros", [True, False])
@pytest.mark.parametrize(("layout", "freq", "count"), [("%m%d%y", "D", 90), ("%m%Y", "MS", 6)])
def test_packed_dates_are_no_serial_days(layout, freq, count, keeps_zeros):
    days = pd.date_range("2021-02-01", periods=count, freq=freq)
    lines = written("date", days, lambda t: (str if keeps_zeros else int)(t.strftime(layout)))
    assert_holds(told(lines)[0], days, range(count))


@pytest.mark.parametrize("name", ["Day-ahead load", "Sales per day", "Peak day", "Sales to date"])
def test_amounts_near_45_000_are_no_dates(name):
    loads = np.random.default_rng(0).integers(41_000, 50_000, 2000)
    table, _ = told([f"step,{name}", *(f"{n},{load}" for n, load in enumerate(loads))])
    assert_holds(table, range(2000), loads)
    with pytest.raises(ValueError, match="none of the columns"):
        told([f"other,{name}", *(f"x,{load}" for load in loads)])


def test_the_serial_days_of_shuffled_orders_are_still_dates():
    table, _ = told(["Order date,v", "44300,1", "44289,0", "44391,3", "44302,2"])
    assert_holds(table, ["2021-04-03", "2021-04-14", "2021-04-16", "2021-07-14"], range(4))


@pytest.mark.parametrize("header", ["when", "date,time"])
@pytest.mark.parametrize("zone", ["America/New_York", "Etc/GMT+9", "Asia/Kolkata", "UTC"])
@pytest.mark.parametrize("layout", ["%H:%M%:z", "%H:%M:%S%z"])
def test_an_offset_is_no_end_of_a_span(header, zone, layout):
    hours = pd.date_range("2024-11-02", periods=72, freq="h", tz=zone)
    layout = "%F" + (" " if header == "when" else ",") + layout
    spell = lambda t: t.strftime(layout.replace("%:z", t.isoformat()[-6:]))  # noqa: E731
    table, _ = told(written(header, hours, spell))
    assert_holds(table, hours, range(72))
    assert table.index.hour.equals(hours.hour)


@pytest.mark.parametrize(
    ("zone", "start", "freq", "name"),
    [
        ("America/Chicago", "2023-11-02", "h", "Hour Ending"),
        ("America/Chicago", "2023-03-09", "h", "Hour Ending"),
        ("Europe/London", "2023-10-26", "30min", "Settlement Period"),
        ("Europe/London", "2023-03-23", "30min", "SP"),
        ("Europe/Berlin", "2023-10-26", "15min", "Interval"),
    ],
)
def test_counted_periods_follow_a_clock_change(zone, start, freq, name):
    stamps = pd.date_range(start, pd.Timestamp(start) + 168 * HOUR, freq=freq, tz=zone)[:-1]
    numbers = pd.Series(1, stamps).groupby(stamps.date).cumsum()
    table, _ = told(written(f"date,{name}", stamps, lambda t: f"{t:%F},{numbers[t]}"))
    wall = stamps.tz_localize(None) + HOUR * int(freq == "h")
    assert_holds(table, wall.sort_values(), np.argsort(wall, kind="stable"))
    assert len(MultiresolutionForecaster().fit(table).predict(2)) == 2


def test_a_clock_beside_dates_with_a_zone_or_periods():
    hours = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Berlin")
    rows = pd.DataFrame({"date": hours.normalize(), "time": hours.time, "v": range(73)})
    assert_holds(told(rows)[0], hours, range(73))
    rows = pd.DataFrame({"date": HOURS.to_period("D"), "hour": HOURS.hour, "v": range(96)})
    assert_holds(told(rows)[0], HOURS, range(96))


@pytest.mark.parametrize("layout", ["year,week|{},{}", "week|{}-W{:02}", "week|{}{:02}"])
@pytest.mark.parametrize(
    ("year", "length", "start", "note"),
    [
        (2020, 53, "2020-12-07", ""),
        (2014, 53, "2014-12-07", "US weeks"),
        (2015, 52, "2015-12-13", "US weeks"),
        (2023, 53, "2024-01-07", "retail weeks"),
    ],
)
def test_week_53_shows_the_calendar(layout, year, length, start, note):
    weeks = [(year, w) for w in range(50, length + 1)] + [(year + 1, w) for w in range(1, 5)]
    header, layout = layout.split("|")
    table, said = told(written(header, weeks, lambda week: layout.format(*week)))
    assert_holds(table, pd.date_range(start, periods=len(weeks), freq="7D"), range(len(weeks)))
    assert note in said and bool(note) == bool(said)


@pytest.mark.parametrize("layout", ["{}-{:02}", "{}/{:02}", "FY{}/{:02}", "FY {}", "{} (p)"])
def test_labels_of_years_give_the_year_of_their_start(layout):
    years = range(2001, 2012)
    assert_holds(
        told(written("year", years, lambda y: layout.format(y, y - 1999)))[0], years, range(11)
    )


@pytest.mark.parametrize(("start", "count"), [(1960, 20), (1950, 10), (1948, 76), (2020, 30)])
def test_two_digit_years_stay_together(start, count):
    months = pd.date_range(str(start), periods=12 * count, freq="MS")
    table, said = told(written("month", months, "%b-%y"))
    assert_holds(table, months, range(len(months)))
    assert (f"from {start} on" in said) == (start < 1969)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["week,v", "2021-W52,1", "2021-W53,2"], r"row 3 has '2021-W53'.*no calendar"),
        (["year,week,v", "2021,52,1", "2021,53,2"], r"row 3 has year 2021, week 53.*no calendar"),
        (["year,doy,v", "2021,365,1", "2021,366,2"], r"row 3 has year 2021, doy 366"),
        (["date,v", "2021-365,1", "2021-366,2"], r"row 3 has '2021-366'"),
        (["date,hour,v", "2021-06-01,24,1", "2021-06-01,25,2"], r"row 3.*no clock change"),
        (["date,time,v", "2021-06-01,0130,1", "2021-06-01,0175,2"], r"row 3 has '0175'"),
    ],
)
def test_a_time_that_does_not_exist_is_refused(lines, message):
    with pytest.raises(ValueError, match=message):
        told(lines)


@pytest.mark.parametrize(
    ("lines", "stamps"),
    [
        (["year,doy", "2020,0", "2021,1"], [2020, 2021]),
        (["year,week,day,v", "2024,1,Sat,0", "2024,2,Sat,1"], "01-01 01-08"),
        (["t,weekday,v", "7,1,0", "8,2,1"], [7, 8]),
        (["year,mm", "2020,0", "2021,1"], [2020, 2021]),
        (["updated,TIME_PERIOD,v", "2024-01-13,2020,0", "2024-01-13,2021,1"], [2020, 2021]),
        (["year,period,v", "2020,M12,0", "2020,M13,9", "2021,M01,1"], ["2020-12", "2021-01"]),
        (["YYYYMM,v", "202012,0", "202013,9", "202101,1"], ["2020-12", "2021-01"]),
        (["month,day,v", "2024-01,1,0", "2024-01,2,1", "2024-02,1,2"], "01-01 01-02 02-01"),
        (["from,to,v", "2024-01-13,2024-01-14,0", "2024-01-14,2024-01-15,1"], "01-13 01-14"),
        (["date,hour,min,max", "2024-01-13,0,7,0", "2024-01-13,24,9,1"], "01-13 01-14"),
        (
            ["date,time,v", "2024-01-13,08:00,0", "2024-01-13,16:00,1", "2024-01-13,00:00,2"],
            "01-13T08 01-13T16 01-14",
        ),
    ],
)
def test_a_guess_must_suit_the_whole_table(lines, stamps):
    stamps = [f"2024-{day}" for day in stamps.split()] if isinstance(stamps, str) else stamps
    assert_holds(told(lines)[0], stamps, range(len(stamps)))
