"""Panels, searches and the manual's Parquet job on a real cluster of two worker processes."""

import os
import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    FallbackWarning,
    MultiresolutionForecaster,
)
from tests.helpers import panel, seasonal

distributed = pytest.importorskip("distributed")
Y = panel({number: seasonal(100, seed=number) for number in range(40)})


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def witness(folder, fatal=False):
    """Return a ridge that signs each fit with its process, and may end one worker once."""

    class Witness(Ridge):
        def fit(self, X, y):
            Path(folder, str(os.getpid())).touch()
            if fatal and os.getpid() != parent:
                try:
                    Path(folder, "lost").touch(exist_ok=False)
                    os._exit(1)
                except FileExistsError:
                    pass
            return super().fit(X, y)

    parent = os.getpid()
    return Witness()


def on_cluster(forecaster, y):
    with joblib.parallel_config(backend="dask"):
        return forecaster.fit(y).predict(5)


def test_the_workers_fit_a_panel_and_agree_with_a_serial_run(client, tmp_path):
    model = MultiresolutionForecaster(witness(tmp_path))
    forecast = on_cluster(model, Y)
    assert {int(path.name) for path in tmp_path.iterdir()} == set(client.run(os.getpid).values())
    assert_frame_equal(forecast, model.fit(Y).predict(5), check_exact=True)
    auto = AutoMultiresolutionForecaster()
    assert_frame_equal(on_cluster(auto, Y), auto.fit(Y).predict(5), check_exact=True)


def test_the_workers_score_a_search(client):
    selector = DEModelSelector(aggregations=[(2, 4)], popsize=3, max_iter=2, random_state=0)
    with distributed.get_task_stream(client) as stream:
        on_cluster(selector, seasonal(200))
    assert len(stream.data) >= 3
    assert_frame_equal(
        selector.cv_results_, selector.clone().fit(seasonal(200)).cv_results_, check_exact=True
    )


@pytest.fixture(scope="module")
def job():
    """The manual's own code."""
    page = (Path(__file__).parents[2] / "docs" / "many-series.md").read_text()
    [code] = (each for each in re.findall(r"```python\n(.*?)```", page, re.S) if "def fore" in each)
    names = {"__name__": "manual"}
    exec(code, names)
    return names


def as_rows(y):
    rows = y.rename_axis(["shop", "date"]).reset_index().rename(columns={"y": "sales"})
    return rows.astype({"shop": "string", "date": "datetime64[ns]"})


def test_the_parquet_job_runs_on_the_workers_and_reports_bad_series(client, job, tmp_path):
    rows, source, target = as_rows(Y), tmp_path / "in", tmp_path / "out"
    rows.loc[5, "sales"], rows.loc[2150, "date"] = np.inf, rows["date"][2149]
    rows.loc[3000, "date"] = pd.NaT  # the job drops such a row
    source.mkdir()
    lone = rows[:1].assign(shop="lone").astype(rows.dtypes)
    for number, part in enumerate([rows[:1000], rows[1000:2500], rows[2500:], rows[:0], lone]):
        part.to_parquet(source / f"{number}.parquet", index=False, row_group_size=70)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MultiresolutionForecaster, "_fit", None)  # nothing is fitted in this process
        with pytest.warns(FallbackWarning, match="3 series failed"):
            returned = job["forecast_files"](source, target)

    written = pd.read_parquet(target)
    failures = written.dropna(subset="failure").groupby("shop")["failure"].first()
    assert list(failures.index) == ["0", "21", "lone"]
    assert returned.to_dict() == failures.to_dict()
    assert failures.str.extract("(infinity|duplicate|frequency)")[0].tolist() == [
        "infinity",
        "duplicate",
        "frequency",
    ]
    sound = rows.dropna()[lambda table: ~table["shop"].isin(failures.index)]
    expected = MultiresolutionForecaster().fit(sound.set_index(["shop", "date"])).predict(14)
    found = written.set_index(["shop", "date"])["sales"]
    assert len(found) == 40 * 14 + 1
    np.testing.assert_allclose(found[expected.index], expected["sales"], rtol=1e-9)
    assert (found["0"] == rows["sales"][99]).all()


def test_a_pretrained_pool_gives_every_partition_the_same_forecasts(client, job, tmp_path):
    rows, source = as_rows(Y)[:600], tmp_path / "in"
    source.mkdir()
    for number, part in enumerate([rows[:200], rows[200:]]):
        part.to_parquet(source / f"{number}.parquet", index=False)
    y = rows.set_index(["shop", "date"])
    taught = AutoMultiresolutionForecaster(pooling="global").pretrain(y[100:400])
    job["forecast_files"](source, tmp_path / "out", taught)
    found = pd.read_parquet(tmp_path / "out").set_index(["shop", "date"])["sales"]
    expected = taught.fit(y).predict(14)["sales"]
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-6)


def test_a_run_survives_the_loss_of_a_worker(client, tmp_path):
    model = MultiresolutionForecaster(witness(tmp_path, fatal=True))
    forecast = on_cluster(model, Y)
    assert (tmp_path / "lost").exists()
    assert_frame_equal(forecast, model.fit(Y).predict(5), check_exact=True)
    client.wait_for_workers(2, timeout=60)


def test_the_parquet_job_on_files_by_month_survives_the_loss_of_a_worker(client, job, tmp_path):
    rows = as_rows(Y)
    rows.assign(month=rows["date"].dt.month).to_parquet(tmp_path / "in", partition_cols=["month"])
    model = MultiresolutionForecaster(witness(tmp_path, fatal=True))
    job["forecast_files"](tmp_path / "in", tmp_path / "out", model)
    assert (tmp_path / "lost").exists()
    found = pd.read_parquet(tmp_path / "out").set_index(["shop", "date"])["sales"]
    expected = model.fit(rows.set_index(["shop", "date"])["sales"]).predict(14)
    assert len(found) == len(expected)
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-9)
    client.wait_for_workers(2, timeout=60)


def test_the_parquet_job_keeps_the_types_of_keys_and_stamps(client, job, tmp_path):
    rows = as_rows(Y)[:200].astype({"shop": "int64"})
    rows["date"] = rows["date"].dt.tz_localize("UTC")
    (tmp_path / "in").mkdir()
    for number, part in enumerate([rows, rows[:1].assign(shop=99)]):
        part.to_parquet(tmp_path / "in" / f"{number}.parquet", index=False)
    job["forecast_files"](tmp_path / "in", tmp_path / "out")
    found = pd.read_parquet(tmp_path / "out")
    assert found.dtypes[:2].equals(rows.dtypes[:2])
    assert found.groupby("shop")["sales"].count().to_dict() == {0: 14, 1: 14, 99: 0}
