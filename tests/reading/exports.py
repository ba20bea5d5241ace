"""Three clean tables, and the ways in which people's programs write them."""

import numpy as np
import pandas as pd

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2021-01-25", periods=45, name="date")
HOURS = pd.date_range("2021-03-11", periods=72, freq="h", name="date")
ITEMS = pd.MultiIndex.from_product(
    [["München", "NA"], ["007", "0120"], DAYS[:20]], names=["store", "item", "date"]
).sort_values()


def amounts(index):
    return pd.DataFrame({"sales": RNG.uniform(-900, 30_000, len(index)).round(2)}, index)


TABLES = {"daily": amounts(DAYS), "hourly": amounts(HOURS), "long": amounts(ITEMS)}


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def write(table, dates="%Y-%m-%d", number="{:.2f}".format, lines=None, encoding="utf-8", **csv):
    """Return a table's bytes. ``dates`` is a format, to which hours are added, or a function."""
    rows = table.reset_index()
    if isinstance(dates, str):
        clock = " %H:%M" if rows["date"].dt.hour.any() else ""
        rows["date"] = rows["date"].dt.strftime(dates + clock)
    else:
        rows["date"] = rows["date"].map(dates)
    text = rows.assign(sales=rows["sales"].map(number)).to_csv(index=False, **csv)
    if lines:
        text = "\n".join(lines(text.splitlines(), table.index.nlevels * ",")) + "\n"
    return text.encode(encoding)


def serial(stamp):
    return f"{(stamp - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.10g}"


def in_german(stamp):
    return f"{stamp.day}. {['Januar', 'Februar', 'März'][stamp.month - 1]} {stamp:%Y %H:%M}"


def end_of_day(stamp):
    before = stamp - pd.Timedelta(hours=1)
    return f"{before:%d.%m.%Y} {before.hour + 1:02}:00"


DATE_LAYOUTS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%d%m%Y"),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"),
    *("%a, %d %b %Y", "%A %m/%d/%Y", "%Y年%m月%d日"),
]
# The arguments of `write`, for files that lose nothing.
SAME = {
    **{layout: {"dates": layout} for layout in DATE_LAYOUTS},
    "no zeros": {"dates": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:00"},
    "twelve hours": {"dates": lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"},
    "bare midnight": {"dates": lambda t: f"{t:%d/%m/%Y %H:%M}".removesuffix(" 00:00")},
    "ISO with fractions": {"dates": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000"},
    "packed hours": {"dates": lambda t: f"{t:%Y%m%d%H}"},
    "serial days": {"dates": serial},
    "Unix seconds": {"dates": lambda t: int(t.timestamp())},
    "German months": {"dates": in_german},
    "24:00": {"dates": end_of_day},
    "semicolons": {"sep": ";"},
    "tabs": {"sep": "\t"},
    "bars": {"sep": "|"},
    "all quoted": {"quoting": 1},
    "Windows lines": {"lineterminator": "\r\n"},
    "old Mac lines": {"lineterminator": "\r"},
    "byte order mark": {"encoding": "utf-8-sig"},
    "UTF-16": {"encoding": "utf-16", "sep": "\t"},
    "bare UTF-16": {"encoding": "utf-16-le"},
    "decimal comma": {"sep": ";", "number": lambda x: f"{x}".replace(".", ",")},
    "quoted decimal comma": {"number": lambda x: f"{x}".replace(".", ",")},
    "thousands commas": {"number": "{:,.2f}".format},
    "thousands points": {"sep": ";", "number": german},
    "thousands spaces": {"sep": ";", "number": lambda x: german(x).replace(".", "\u202f")},
    "Swiss francs": {"number": lambda x: f"CHF {x:,.2f}".replace(",", "\u2019")},
    "dollars": {"number": lambda x: f"${x:,.2f}".replace("$-", "-$")},
    "euros": {"sep": ";", "number": lambda x: f"{german(x)} €"},
    "accounting": {"number": lambda x: f" ${x:,.2f} " if x >= 0 else f" $({-x:,.2f})"},
    "trailing minus": {"number": lambda x: f"{abs(x)}{'-' * (x < 0)}"},
    "units": {"number": "{} kWh".format},
    "exponents": {"number": "{:.8E}".format},
    "spaces": {"lines": lambda rows, _: [f" {row.replace(',', ' , ')} " for row in rows]},
    "newest first": {"lines": lambda rows, _: [rows[0], *rows[:0:-1]]},
    "shuffled": {"lines": lambda rows, _: [rows[0], *sorted(rows[1:], key=lambda r: r[::-1])]},
    "empty rows": {"lines": lambda rows, empty: ["", *rows[:5], empty, " ", *rows[5:], empty, ""]},
    "trailing separator": {"lines": lambda rows, _: [rows[0], *(f"{r}," for r in rows[1:])]},
    "separator line": {"sep": ";", "lines": lambda rows, _: ["sep=;", *rows]},
}
# Those that are read with a warning, and what it names.
NOTED = {
    "Sales, by day": {"lines": lambda rows, _: ["Sales, by day", "", *rows]},
    "Exported": {"lines": lambda rows, _: ["Exported,2021-05-01", "Store,12", *rows]},
    "From": {"lines": lambda rows, empty: [f"From{empty[1:]}2021-05-01"] * 2 + ["", *rows]},
    "Total, 1": {"lines": lambda rows, empty: [*rows, f"Total{empty}1"]},
    "Subtotal": {"lines": lambda rows, empty: [*rows[:9], f"Subtotal{empty}1", *rows[9:]]},
    "12345": {"lines": lambda rows, empty: [*rows, f"{empty}12345"]},
    "EUR": {"lines": lambda rows, empty: [rows[0], f"{empty}EUR", *rows[1:]]},
    "Source": {"lines": lambda rows, _: [*rows, "", "Source: a, b, c, d, e, f"]},
    "row 10, '.*date, sales": {"lines": lambda rows, _: [*rows[:9], rows[0], *rows[9:]]},
    "numbers the rows": {
        "lines": lambda rows, _: [f"{n or ''},{row}" for n, row in enumerate(rows)]
    },
}
