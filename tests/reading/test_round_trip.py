"""Random series, written in random ways, come back exactly or are refused with the cause."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.reading.calls import told
from tests.reading.exports import DATE_LAYOUTS, german

SPELLINGS = {
    "h": [*(f"{day} %H:%M" for day in DATE_LAYOUTS), "%Y%m%dT%H%M%S", "%m/%d/%Y %I:%M %p"],
    "D": [*DATE_LAYOUTS, "%F", "%m%d%y", "%G-W%V-%u"],
    "MS": ["%Y-%m", "%b %Y", "%YM%m", "%m/%Y", "%B %Y", "%F", "%d/%m/%Y"],
}
PARTS = {"YEAR": "%Y", "MO": "%m", "DY": "%d", "HR": "%H"}
NUMBERS = ["{:.2f}".format, "{:,.2f}".format, german, "${:,.2f}".format, "{:.6e}".format]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
NAMES = [["Köln", "São Paulo", "Zug"], ["007", "012", "120"], [7, 12, 120], ["A 1", "B", "NA"]]


def random_rows(rng, freq):
    start = pd.Timestamp(f"{rng.integers(1975, 2030)}-{rng.integers(1, 13)}-{rng.integers(1, 29)}")
    stamps = pd.date_range(
        start, periods=rng.integers(3, 6) * (12 if freq == "MS" else 24), freq=freq
    )
    names = NAMES[rng.integers(len(NAMES))][: rng.integers(1, 4)]
    rows = pd.MultiIndex.from_product([names, stamps], names=["shop", "date"]).to_frame(index=False)
    return rows.assign(y=rng.uniform(-500, 10.0 ** rng.integers(1, 6), len(rows)).round(2))


def laid_out(rows, layout, freq, spelling):
    """Return a frame of text in the layout."""
    stamps = rows["date"].dt
    if layout == "long":
        return rows.assign(date=stamps.strftime(spelling))
    if layout == "parts":
        parts = list(PARTS)[: {"MS": 2, "D": 3, "h": 4}[freq]]
        return rows.drop(columns="date").assign(**{p: stamps.strftime(PARTS[p]) for p in parts})
    if layout == "wide":
        wide = rows.pivot(index="shop", columns="date", values="y")
        return wide.set_axis(wide.columns.strftime(spelling), axis=1).reset_index()
    period, within, spell = {
        "h": (stamps.strftime("%d %b %Y").rename("day"), stamps.hour, "{:02}:00".format),
        "D": (stamps.strftime("%Y-%m").rename("month"), stamps.day, "D{}".format),
        "MS": (
            stamps.year.rename("year"),
            stamps.month,
            lambda m: f"{pd.Timestamp(2001, m, 1):%b}",
        ),
    }[freq]
    grid = rows.set_index(["shop", period, within.rename("part")])["y"].unstack()
    return grid.rename(columns=spell).reset_index()


def random_file(seed):
    """Return some rows, and a file of them."""
    rng = np.random.default_rng(seed)

    def any_of(choices):
        return choices[rng.integers(len(choices))]

    freq, layout = any_of(list(SPELLINGS)), any_of(["long", "long", "parts", "wide", "grid"])
    rows, encoding = random_rows(rng, freq), any_of(ENCODINGS)
    texts = rows.assign(y=rows["y"].map(any_of(NUMBERS)))
    frame = laid_out(texts, layout, freq, any_of(SPELLINGS[freq]))
    frame = frame.rename(columns=any_of([str, str.upper, str.title]))
    frame = frame.sample(frac=1, random_state=seed) if rng.random() < 0.3 else frame
    lines = frame.to_csv(index=False, sep=any_of(",;\t|"), quoting=any_of([0, 0, 1])).splitlines()
    lines.insert(rng.integers(2, len(lines) + 1), any_of(["", " "]))
    lines = any_of([[], ["Sales by shop"], ["Report, 2024", ""], ["# export"]]) + lines
    data = (
        any_of(["\n", "\r\n"])
        .join(lines)
        .encode(encoding if "年" not in "".join(lines) else "utf-8")
    )
    return rows, data


def check(seed):
    rows, data = random_file(seed)
    try:
        found, _ = told(data, keys="shop")
    except ValueError as error:
        assert re.search(r"ambiguous.*day_first=True", str(error)), (seed, error)
        return False
    expected = rows.set_index(["shop", "date"])["y"].to_dict()
    assert found.shape[1] == 1 and found.iloc[:, 0].dropna().to_dict() == expected, seed
    return True


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_what_is_written_is_read_back(first):
    assert sum(map(check, range(first, first + 50))) >= 40
