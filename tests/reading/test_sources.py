"""Workbooks, archives and code pages as they really are."""

import bz2
import datetime
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.reading.calls import assert_holds, told

DAYS = pd.date_range("2024", periods=6)
HOURS = pd.date_range("2024", periods=48, freq="h")
TEXT = pd.Series(range(6), DAYS.rename("date"), name="units").to_csv().encode()


def book(rows, formats=None, edit=None):
    workbook, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    for column, shown in (formats or {}).items():
        for cell in workbook.active[column][1:]:
            cell.number_format = shown
    if edit:
        edit(workbook)
    workbook.save(file)
    return file.getvalue()


def days(*values):
    return [["date", "v"], *map(list, zip(DAYS.to_pydatetime(), values, strict=False))]


def test_typed_percentages_join_the_formatted_ones():
    rows = days(0.12, "13%", 0.14)
    assert_holds(told(book(rows, {"B": "0%"}))[0], DAYS[:3], [0.12, 0.13, 0.14])
    with pytest.raises(ValueError, match="mixes percentages"):
        told(book(rows))


@pytest.mark.parametrize(("cell", "note"), [("=1+1", "formulas, as in B3"), ("#DIV/0!", "#DIV/0!")])
def test_a_cell_without_a_number_is_named(cell, note):
    table, said = told(book(days(1, cell, 3)))
    assert_holds(table, DAYS[:3], [1, np.nan, 3])
    assert note in said


def test_merged_cells_hold_for_all_their_rows():
    table, said = told(book(days(1, 0, 0, 2), edit=lambda b: b.active.merge_cells("B2:B4")))
    assert_holds(table, DAYS[:4], [1, 1, 1, 2])
    assert "merged" in said
    index = pd.MultiIndex.from_product([["a", "b"], DAYS], names=["shop", "date"])
    columns = pd.MultiIndex.from_product([["north", "south"], ["units", "price"]])
    frame, file = pd.DataFrame(np.arange(48).reshape(12, 4), index, columns), io.BytesIO()
    frame.to_excel(file)
    table, _ = told(file.getvalue(), keys="shop")
    assert table.to_dict() == frame.set_axis(columns.map(" ".join), axis=1).to_dict()


def test_serial_days_count_from_the_workbook_s_epoch():
    def in_1904(workbook):
        workbook.epoch = datetime.datetime(1904, 1, 1)

    rows = [["date", "v"], *([43830 + n, n] for n in range(6))]
    assert_holds(told(book(rows, edit=in_1904))[0], DAYS, range(6))


@pytest.mark.parametrize("noisy", [lambda days: round(days, 4), lambda days: days + 3e-7])
def test_the_noise_of_stored_days_is_rounded_off(noisy):
    rows = [["date", "v"], *([noisy(45292 + n / 24), n] for n in range(48))]
    assert_holds(told(book(rows, {"A": "yyyy-mm-dd hh:mm"}))[0], HOURS, range(48))
    rows = [[DAYS[n // 24].date(), noisy((n % 24 + 1) / 24), n] for n in range(48)]
    table, _ = told(book([["date", "time", "v"], *rows], {"B": "hh:mm"}))
    assert_holds(table, HOURS.shift(), range(48))


@pytest.mark.parametrize("freq", ["250ms", "61s"])
def test_true_seconds_and_their_fractions_stay(freq):
    stamps = pd.date_range("2024", periods=4, freq=freq)
    rows = [["date", "v"], *([stamp, n] for n, stamp in enumerate(stamps.to_pydatetime()))]
    assert_holds(told(book(rows))[0], stamps, range(4))


def test_a_hidden_sheet_comes_last():
    def add_visible(workbook):
        workbook.active.sheet_state, sheet = "hidden", workbook.create_sheet("Sales")
        for row in days(7, 8):
            sheet.append(row)

    data = book(days(1, 2), edit=add_visible)
    firsts = [told(data, sheet=sheet)[0].iloc[0, 0] for sheet in (None, 0, 1, "Sheet")]
    assert firsts == [7, 7, 1, 1]


def test_a_stray_cell_costs_no_memory():
    hours = pd.date_range("2015", periods=5000, freq="h", name="date")
    text = pd.Series(1.5, hours, name="v").to_csv().encode() + b"," * 16_383 + b"note\n"
    far = book(days(1, 2), edit=lambda b: b.active.cell(100_000, 16_384, "note"))
    for data, count in ((text, 5000), (far, 2)):
        tracemalloc.start()
        table, said = told(data)
        peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
        assert table.shape == (count, 1) and "'note'" in said and peak < 20e6


def tar(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: bz2.compress(data, 3),
        lambda data: lzma.compress(tar({"a.csv": data})),
        lambda data: pytest.importorskip("pyarrow").compress(data, "zstd", asbytes=True),
        lambda data: zipped({"README.txt": b"hello", "a.csv.gz": gzip.compress(data)}),
        lambda data: zipped({"a.xlsx": book(days(*range(6)))}),
    ],
)
def test_any_packing_gives_the_same_table(pack):
    assert_holds(told(pack(TEXT))[0], DAYS, range(6))
    with pytest.raises(ValueError, match="cannot be unpacked"):
        told(pack(TEXT)[:-20])


@pytest.mark.parametrize("pack", [tar, zipped])
def test_one_of_several_files_is_chosen_by_name(pack):
    data = pack({"a.csv": b"ds,y\n1,1", "b.csv": TEXT})
    with pytest.raises(ValueError, match=r"sheet='a\.csv'"):
        told(data)
    assert_holds(told(data, sheet="b.csv")[0], DAYS, range(6))


def test_a_tiny_file_may_not_unpack_without_end():
    with pytest.raises(ValueError, match="unpack it first"):
        told(gzip.compress(bytes(40_000_000)))


@pytest.mark.parametrize("name", ["Wrocław", "Łuków", "Paweł", "Łomża", "Šumperk Plzeň Třebíč"])
def test_central_european_letters(name):
    table, said = told(f"town;ds;y\n{name};1;1\n".encode("cp1250"), keys="town")
    assert table.index[0][0] == name and "cp1250" in said


def test_a_quoted_cell_may_hold_lines_and_commas():
    lines = [
        "date,address,v",
        '2024-01-01,"1 High St, 2\nLeeds, West Yorks, UK",0',
        "2024-01-02,a,1",
    ]
    assert_holds(told(lines)[0], DAYS[:2], range(2))
