"""Following a hint works. Each test takes the code out of the message, and runs it."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrf_sktime
from mrf_sktime import MultiresolutionForecaster, read_series
from tests.helpers import panel, seasonal
from tests.reading.exports import german

Y = (100 * seasonal(40, start="2021-01-01")).round().rename_axis("date")
CENTS = Y + 0.25


def refusal(call, *arguments, **keywords):
    with pytest.raises(ValueError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def fit(y, X=None):
    return MultiresolutionForecaster().fit(y, X)


def run(code, **names):
    return eval(code, {"pd": pd, "np": np, "mrf_sktime": mrf_sktime, **names})


def assert_fits_like(y, expected):
    found, wanted = fit(y).predict(2), fit(expected).predict(2)
    assert found.index.tolist() == wanted.index.tolist()
    assert_allclose(np.ravel(found), np.ravel(wanted))


@pytest.mark.parametrize(
    ("values", "written", "count"),
    [
        (Y, "{:,.0f}".format, 2),  # 12,345 is ambiguous, so both readings are offered
        (Y.mask(Y < 10_000, 987).round(-1), "{:,.0f}".format, 1),
        (CENTS, "{:,.2f}".format, 1),
        (CENTS, german, 1),
        (CENTS, lambda x: f"{x}".replace(".", ","), 1),
        (CENTS, lambda x: f"{x:,}".replace(",", "'"), 1),
        (CENTS, lambda x: f"{german(x)} €", 1),
        (-CENTS, lambda x: f"({-x:,})", 1),
    ],
)
@pytest.mark.parametrize("role", ["y", "X"])
def test_fit_says_how_to_read_these_numbers(values, written, count, role):
    texts = values.map(written)
    message = refusal(fit, texts) if role == "y" else refusal(fit, Y, texts.to_frame())
    hints = re.findall(r"with ([\w.]+)\(\.\.\.(.*?)\) for (-?[\d.]*\d)", message)
    assert len(hints) == count
    for number, (reader, arguments, promised) in enumerate(hints):
        file = io.StringIO(texts.to_csv())
        read = run(f"{reader}(file{arguments})", file=file)["y"]
        assert float(promised) in read.tolist()
        assert number or read.tolist() == values.tolist()


@pytest.mark.parametrize("cell", ["-", "n/a", "about 3"])
def test_fit_says_how_to_mark_a_cell_as_missing(cell):
    y = Y.astype(object).mask(Y.index.day == 9, cell)
    code = re.search(r"y\.replace\(.*\)", refusal(fit, y))[0]
    with pytest.warns(UserWarning, match="missing"):
        assert_fits_like(run(code, y=y), Y.mask(Y.index.day == 9))


@pytest.mark.parametrize(
    "layout", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d %b %Y", "%a %d.%m.%Y"]
)
def test_fit_says_how_to_read_these_dates(layout):
    y = Y.set_axis(Y.index.strftime(layout))
    code = re.search(r"with (.*\)) for 1 January 2021", refusal(fit, y))[1]
    result = run(code.replace("...", "y"), y=y, index=y.index)
    assert_fits_like(y.set_axis(result) if isinstance(result, pd.Index) else result, Y)


def test_fit_offers_both_readings_of_ambiguous_dates_and_names_a_wrong_one():
    index = Y.index[:12].strftime("%m/%d/%Y")
    hints = re.findall(
        r'(pd\.to_\S+ format=".*?"\)) for (\d \w+ 2021)', refusal(fit, Y[:12].set_axis(index))
    )
    assert [day for _, day in hints] == ["1 February 2021", "2 January 2021"]
    assert all(run(code, index=index)[1] == pd.Timestamp(day) for code, day in hints)
    assert "'Total'" in refusal(fit, Y.set_axis([*Y.index[:-1].strftime("%d/%m/%Y"), "Total"]))


PAIR = panel({"a": Y, "b": 2 * Y})


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (Y.reset_index(), Y),
        (Y.reset_index().astype({"date": str}), Y),
        (PAIR.reset_index(), PAIR),
        (PAIR.reset_index("id"), PAIR),
        (PAIR.reset_index("time"), PAIR),
        (pd.concat([Y, Y[:1]]), Y),
        (pd.concat([PAIR, PAIR[:1]]), PAIR),
        (Y.set_axis(Y.index.strftime("%Y%m%d").astype(int)), Y),
        (pd.concat([Y, pd.Series([1.0], [pd.NaT])]), Y),
        (PAIR.rename_axis(["unique_id", "ds"]).reset_index(), PAIR),
    ],
)
def test_fit_says_how_to_mend_the_index(y, expected):
    message = refusal(fit, y)
    if found := re.search(r"pd\.to_datetime\(.*\)", message):
        y = y.set_axis(run(found[0], index=y.index))
    elif found := re.search(r"(?:with|use) (y[.\[].*?[)\]]|mrf_sktime.*\))(?:, or|$)", message):
        y = run(found[1], y=y)
    else:
        y = run("y." + re.search(r"set_index\(.*\)|groupby\(.*mean\(\)", message)[0], y=y)
    assert_fits_like(y, expected)


@pytest.mark.parametrize(
    ("y", "pattern", "expected"),
    [
        (
            PAIR.rename(dict(zip("ab", [1, 2], strict=True))).swaplevel(),
            r"reorder_levels\(.*?\)",
            PAIR,
        ),
        (Y.set_axis([f"week {n}" for n in range(40)]), r"reset_index\(.*\)", Y),
        (Y.set_axis(np.arange(40) ** 2), r"reset_index\(.*\)", Y),
    ],
)
def test_fit_says_how_to_reorder_or_number_the_rows(y, pattern, expected):
    mended = run("y." + re.search(pattern, refusal(fit, y))[0], y=y)
    assert_allclose(fit(mended).predict(2), fit(expected).predict(2), rtol=0.02)


def test_fit_offers_both_readings_of_a_point():
    texts = (Y / 1000).map("{:.3f}".format)
    message, file = refusal(fit, texts), io.StringIO(texts.to_csv(sep=";"))
    decimals, thousands = map(float, re.findall(r"for ([\d.]*\d)", message))
    assert run(re.search(r"pd\.to_numeric", message)[0])(texts).iloc[0] == decimals
    code = re.search(r"pd\.read_csv\(.*\)", message)[0].replace("...", "file, sep=';'")
    assert run(code, file=file)["y"][0] == thousands == Y.iloc[0]


@pytest.mark.parametrize(
    "X",
    [
        Y.rename("x").reset_index().astype({"date": "M8[s]"}),
        Y.mask(Y.index.day == 9, np.inf).to_frame(),
    ],
)
@pytest.mark.filterwarnings("ignore:X has missing")
def test_a_remedy_for_a_column_of_X_applies_to_the_whole_of_it(X):
    code = re.search(r"X\.\w+\(.*?\)", refusal(fit, Y, X))[0]
    assert fit(Y, run(code, X=X)).is_fitted


@pytest.mark.parametrize("stamp", ["2021-01-01", "2021-01-01 07:00", "2021-01-01 07:15"])
def test_fit_suggests_a_frequency_that_suits_a_lone_stamp(stamp):
    y = pd.Series([1.0], pd.DatetimeIndex([stamp]))
    code = re.search(r'asfreq\(".*"\)', refusal(fit, y))[0]
    with pytest.warns(UserWarning, match="naive"):
        step = fit(run(f"y.{code}", y=y)).predict(1).index[0] - y.index[0]
    assert y.index[0].floor(step) == y.index[0]


def follow(rows, pattern, **given):
    """Return what each argument in the refusal gives, beside what the refusal says of it."""
    message = refusal(read_series, io.StringIO("\n".join(rows)), **given)
    return [
        (read_series(io.StringIO("\n".join(rows)), **given | run(f"dict({argument})")), said)
        for argument, said in re.findall(pattern, message)
    ]


@pytest.mark.parametrize(
    "dates", [("03/04/2021", "03/05/2021"), ("3.4.21", "3.5.21"), ("03042021", "03052021")]
)
def test_each_day_first_gives_the_date_that_is_promised(dates):
    found = follow(["date,y", *(f"{day},1" for day in dates)], r"(day_first=\w+) for (\d \w+ \d+)")
    assert [said for _, said in found] == ["3 April 2021", "4 March 2021"]
    assert all(frame.index[0] == pd.Timestamp(said) for frame, said in found)


@pytest.mark.parametrize(
    "rows", [["ds,y", '1,"12,345"', '2,"1,200"'], ["ds;y", "1;12.345", "2;1.200"]]
)
def test_each_decimal_gives_the_number_that_is_promised(rows):
    found = follow(rows, r'(decimal=".") for ([\d.]*\d)')
    assert {said for _, said in found} == {"12345", "12.345"}
    assert all(frame.iloc[0, 0] == float(said) for frame, said in found)


def test_an_argument_that_the_file_contradicts_is_corrected():
    rows = ["date;y", "12/01/2021;1,5", "13/01/2021;2"]
    for given in ({"day_first": False}, {"decimal": "."}):
        [(frame, _)] = follow(rows, r"pass (\w+=\S+)()$", **given)
        assert frame["y"].to_dict() == {
            pd.Timestamp("2021-01-12"): 1.5,
            pd.Timestamp("2021-01-13"): 2,
        }


def test_duplicates_suggest_the_keys_that_tell_them_apart():
    rows = [f"{s},{i},EU,{t},{t % 3}" for s in "ab" for i in (10, 20, 30) for t in range(9)]
    [(frame, _)] = follow(["store,item,area,ds,y", *rows], r"(keys=\[.*\])()")
    assert frame.index.names == ["store", "item", "ds"] and len(frame) == 54
    [(frame, _)] = follow(["ds,y", "1,5", "1,5"], r'(duplicates="\w+")()')
    assert frame["y"].tolist() == [5]
    [(frame, _)] = follow(["ds,y", "1,5", "1,6"], r'(duplicates="\w+")()')
    assert frame["y"].tolist() == [11]


def test_a_faulty_column_can_be_passed_over():
    [(frame, _)] = follow(["ds,invoice,y", "1,17,5", "2,C18,6", "3,19,7"], r"(columns=.*)()")
    assert frame.to_dict("list") == {"y": [5, 6, 7]}


def test_two_columns_of_dates_or_a_misspelt_name_suggest_one():
    rows = ["ordered,shipped,y", "2021-01-01,2021-01-03,1", "2021-01-02,2021-01-05,2"]
    [(frame, _)] = follow(rows, r"(time='\w+')()")
    assert frame.index.name == "ordered"
    assert "did you mean 'shipped'" in refusal(
        read_series, io.StringIO("\n".join(rows)), time="shiped"
    )
