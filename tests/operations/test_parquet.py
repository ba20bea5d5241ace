"""`forecast_parquet` on files as they come, without a cluster."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import FallbackWarning, InputWarning, forecast_parquet
from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import seasonal

dask = pytest.importorskip("dask")
tasks = pytest.importorskip("mrf_sktime.parquet.tasks")
COLUMNS = {"keys": "shop", "time": "date", "value": "sales"}


def shops(keys="abc", n=90):
    parts = (seasonal(n, seed=seed).rename_axis("date").rename("sales") for seed in range(99))
    return pd.concat(dict(zip(keys, parts, strict=False)), names=["shop"]).reset_index()


ROWS = shops()


@pytest.fixture
def run(tmp_path):
    """Write frames or bytes as the only files of a folder, forecast them, and read the target."""

    def job(*parts, forecaster=None, target=tmp_path / "out", **settings):
        (source := tmp_path / f"in{len(list(tmp_path.iterdir()))}").mkdir()
        for number, part in enumerate(parts):
            data = part if isinstance(part, bytes) else part.to_parquet()
            (source / f"sales{number}.parquet").write_bytes(data)
        forecaster = forecaster or Single(on_error="naive")
        with dask.config.set(scheduler="synchronous"):
            forecast_parquet(forecaster, source, target, 5, **(COLUMNS | settings))
        return pd.read_parquet(target)

    return job


def assert_forecasts_of(found, rows, forecaster=None, keys=("shop",)):
    index = [*keys, "date"]
    expected = (forecaster or Single()).fit(rows.set_index(index)["sales"]).predict(5).sort_index()
    found = found.sort_values(index)
    assert found.set_index(index).index.tolist() == expected.index.tolist()
    assert_allclose(found["sales"], expected, rtol=1e-6)
    assert found["failure"].isna().all()


def by(rows, labels):
    return [part for _, part in rows.groupby(labels)]


def test_a_rerun_leaves_only_its_own_forecasts(run, tmp_path):
    run(*by(ROWS, "shop"))
    (tmp_path / "out" / "_drafts").mkdir()
    (tmp_path / "out" / "_drafts" / "of a job that was killed").touch()
    assert_forecasts_of(run(later := shops("ab", 97)), later)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"part.0.parquet", "_SUCCESS"}


@pytest.mark.parametrize("partition_rows", [100, 10_000])
def test_a_series_in_several_files_is_forecast_once(run, monkeypatch, partition_rows):
    monkeypatch.setattr(tasks, "PARTITION_ROWS", partition_rows)
    assert_forecasts_of(run(*by(ROWS, ROWS["date"].dt.month)[::-1]), ROWS)
    assert_forecasts_of(run(ROWS[:179], ROWS[179:]), ROWS)


def test_a_large_file_is_read_in_parts(run, monkeypatch):
    monkeypatch.setattr(tasks, "PIECE_ROWS", 100)
    assert_forecasts_of(run(ROWS.to_parquet(row_group_size=40)), ROWS)


def test_files_may_differ_in_their_types_and_hold_their_index(run, monkeypatch):
    monkeypatch.setattr(tasks, "PARTITION_ROWS", 50)
    rows = shops([1, 2, 3]).round({"sales": 0}).assign(region="north")
    first, second, third = by(rows, rows["date"].rank(method="dense").sub(1) // 30)
    parts = (
        first.astype({"shop": "int8", "sales": int, "region": "category"}),
        second.astype({"date": "datetime64[ms]"}).set_index(["shop", "date"]),
        pd.concat([third, third[:1].assign(shop=np.nan)]).astype({"shop": "Int64"}),
        pd.DataFrame(),
    )
    found = run(*parts, keys=["region", "shop"])
    assert found["shop"].dtype == np.int64
    assert_forecasts_of(found, rows, keys=("region", "shop"))


def test_keys_beyond_the_precision_of_floats_stay_apart(run):
    rows = shops([2**60, 2**60 + 1])
    blank = rows[:1].astype({"shop": "Int64"}).assign(shop=pd.array([None], "Int64"))
    assert_forecasts_of(run(rows[:100], pd.concat([rows[100:], blank])), rows)


@pytest.mark.parametrize("kind", [lambda dates: dates.dt.date, lambda dates: dates.astype(str)])
def test_stamps_may_be_dates_or_text(run, kind):
    found = run(ROWS.assign(date=kind(ROWS["date"])))
    assert_forecasts_of(found.assign(date=pd.to_datetime(found["date"])), ROWS)


def test_folders_hold_columns_and_other_files_are_passed_over(tmp_path):
    (rows := shops([7, 8])).to_parquet(tmp_path / "in", partition_cols=["shop"])
    for name in ("_SUCCESS", "notes.txt", ".part.parquet"):
        (tmp_path / "in" / name).write_text("no table")
    for source in (tmp_path / "in", f"{tmp_path}/in/*/*.parquet"):
        assert forecast_parquet(Single(), source, tmp_path / "out", 5, **COLUMNS).empty
        assert_forecasts_of(pd.read_parquet(tmp_path / "out"), rows)


def overwritten_pages(rows):
    data = bytearray(rows.to_parquet())
    data[4:900] = bytes(896)
    return bytes(data)


B = ROWS[90:180]


@pytest.mark.parametrize(
    "bad",
    [
        B.to_parquet()[:900],
        b"",
        B.to_csv().encode(),
        overwritten_pages(B),
        B.drop(columns="sales"),
        B.assign(shop=2),
        B.assign(sales="many"),
    ],
    ids=["cut", "empty", "text", "pages", "no column", "other keys", "words"],
)
def test_a_bad_file_is_named_and_the_old_forecasts_stay(run, tmp_path, bad):
    before = run(ROWS)
    with pytest.raises(ValueError, match=r"sales1\.parquet"):
        run(ROWS[:90], bad, ROWS[180:])
    assert pd.read_parquet(tmp_path / "out").equals(before)


def test_all_bad_files_are_named_at_once(run):
    with pytest.raises(ValueError, match=r"sales0\.parquet.*1 more.*sales2\.parquet"):
        run(b"", ROWS, b"")


def test_a_job_that_fails_leaves_the_target_as_it_was(run, tmp_path):
    before, broken = run(ROWS), B.assign(sales=np.inf)
    with pytest.raises(ValueError, match=r"'b'.*infinity"):
        run(shops("a", 99), broken, forecaster=Single())
    with pytest.raises(ValueError, match=r"every series failed.*nowhere"):
        run(ROWS, forecaster=Single(holidays="nowhere", on_error="naive"))
    assert pd.read_parquet(tmp_path / "out").equals(before)
    assert not (tmp_path / "out" / "_drafts").exists()


def test_a_task_that_runs_again_fits_nothing_again(run, monkeypatch):
    once = tasks._run

    def twice(*arguments):
        first = once(*arguments)
        with monkeypatch.context() as patch:
            patch.setattr(tasks.PartitionJob, "run", None)
            assert once(*arguments).draft == first.draft
        return first

    monkeypatch.setattr(tasks, "_run", twice)
    assert_forecasts_of(run(*by(ROWS, "shop")), ROWS)


def test_a_result_that_was_changed_in_the_target_is_computed_again(tmp_path):
    target = tasks.Target(tmp_path)
    target.once(0, lambda: "ours")
    [kept] = (tmp_path / "_drafts").iterdir()
    kept.write_bytes(kept.read_bytes().replace(b"ours", b"else"))
    assert target.once(0, lambda: "again") == "again"
    assert target.once(0, lambda: "a third time") == "again"


def test_a_target_with_other_data_is_refused(tmp_path):
    (source := tmp_path / "in").mkdir()
    ROWS.to_parquet(source / "part.0.parquet")
    (tmp_path / "link").symlink_to(source)
    for target in (source, source / "forecasts", tmp_path, tmp_path / "link"):
        with pytest.raises(ValueError, match="within each other"):
            forecast_parquet(Single(), source, target, 5, **COLUMNS)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "report.txt").touch()
    with pytest.raises(ValueError, match=r"not empty.*report\.txt"):
        forecast_parquet(Single(), source, tmp_path / "mine", 5, **COLUMNS)
    assert [path.name for path in source.iterdir()] == ["part.0.parquet"]


def with_offers(keys="abc"):
    rows = shops(keys, 95)
    rows["offer"] = np.random.default_rng(0).random(len(rows)) < 0.2
    is_past = rows["date"] < rows["date"][90]
    return rows.assign(sales=(rows["sales"] + 40 * rows["offer"]).where(is_past))


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_inputs_holidays_and_intervals_equal_those_in_memory(run, pooling):
    rows, forecaster = with_offers(), Auto(holidays="DE", pooling=pooling)
    settings = {"forecaster": forecaster, "inputs": "offer", "coverage": 0.8}
    table = rows.set_index(["shop", "date"])
    y, X = table["sales"].dropna(), table[["offer"]]
    fitted = forecaster.clone().fit(y, X)
    expected = np.c_[fitted.predict(5, X), fitted.predict_interval(5, X, 0.8)]
    for labels in ("shop", rows["date"].dt.month):
        found = run(*by(rows, labels), **settings).sort_values(["shop", "date"])
        assert_allclose(found[["sales", "lower", "upper"]], expected, rtol=1e-6)
    assert not forecaster.is_fitted


def test_every_series_has_a_forecast_or_a_reason(run):
    rows = with_offers("abcd")
    rows = rows.drop(index=[189, *range(190, 280)])  # b lacks its last offer, and c has no past
    doubled = rows[rows["shop"] == "d"][:1]
    with pytest.warns(FallbackWarning, match="3 series failed") as caught:
        found = run(rows, doubled, inputs=["offer"])
    assert sum("series failed" in str(each.message) for each in caught) == 1
    reasons = found.groupby("shop")["failure"].first().str.extract("(missing|no value|duplicate)")
    assert reasons[0].fillna("").tolist() == ["", "missing", "no value", "duplicate"]
    assert found.groupby("shop")["sales"].count().tolist() == [5, 5, 0, 5]


def test_zeros_are_filled_in_up_to_the_end_of_all_files(run):
    rows = ROWS[(ROWS["shop"] != "b") | (ROWS["date"] < ROWS["date"][80])]
    found = run(*by(rows, "shop"), forecaster=Single(missing="zero"))
    assert_forecasts_of(found, rows, Single(missing="zero"))


def test_a_series_that_runs_ahead_keeps_its_values_and_moves_no_other(run):
    rows = shops([f"s{n}" for n in range(99)], 35)
    rows = pd.concat([rows.assign(shop=rows["shop"] + twin) for twin in "xy"], ignore_index=True)
    rows.loc[(rows["date"] > rows["date"][29]) & (rows["shop"] != "s0x"), "sales"] = np.nan
    assert_forecasts_of(run(rows), rows.dropna())


def test_the_warnings_of_all_partitions_come_once(run):
    with pytest.warns(InputWarning, match="missing") as caught:
        run(*by(ROWS.drop(index=[40, 130]), "shop"))
    assert sum(each.category is InputWarning for each in caught) == 1


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"forecaster": "auto"}, TypeError, "forecaster of this library"),
        ({"keys": []}, ValueError, "keys is empty"),
        ({"inputs": "sales"}, ValueError, "two roles"),
        ({"value": "sold"}, ValueError, r"lacks the columns \['sold'\]"),
        ({"keys": "date", "time": "shop"}, ValueError, "column 'shop'.*which column is which"),
        ({"coverage": 80}, ValueError, "coverage"),
    ],
)
def test_bad_arguments_are_named(run, settings, error, cause):
    with pytest.raises(error, match=cause):
        run(ROWS, **settings)


def test_a_source_without_files_or_values_is_refused(run):
    with pytest.raises(FileNotFoundError, match="no file"):
        run()
    for part in (ROWS[:0], ROWS.assign(sales=np.nan)):
        with pytest.raises(ValueError, match="no value"):
            run(part)
