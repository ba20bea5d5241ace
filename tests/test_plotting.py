from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingGreedySplitter, ExpandingWindowSplitter

import mrf_sktime as mrf
from mrf_sktime import demo
from tests.helpers import FORECASTERS, each_forecaster, panel, seasonal

pyplot = pytest.importorskip("matplotlib.pyplot")
Y = seasonal()


def wavelet_parts():
    parts = mrf.modwt(Y, n_levels=2)
    return parts.details.join(parts.smooths.iloc[:, -1])


@pytest.mark.parametrize("y", [Y, Y.to_numpy(), Y.to_period(), Y.tz_localize("Europe/Berlin")])
@pytest.mark.parametrize(
    ("decompose", "last"),
    [
        (lambda y: mrf.haar_decompose(y, (2, 7)), "level over\n7 steps"),
        (lambda y: mrf.modwt(y, n_levels=2, boundary="reflection"), "level over\n4 steps"),
        (lambda y: wavelet_parts(), "level over\n4 steps"),
        (lambda y: mrf.emd(y, 3), "residual"),
    ],
)
def test_each_level_gets_a_labelled_panel(y, decompose, last):
    axes = mrf.plot_decomposition(decompose(y), y).axes
    assert len(axes) == 4 and axes[-1].get_ylabel() == last
    assert_allclose(axes[0].lines[0].get_ydata(), Y)


@each_forecaster()
def test_the_forecast_is_drawn_on_the_given_axes(forecaster):
    figure, ax = pyplot.subplots()
    assert mrf.plot_forecast(forecaster.fit(Y[:-7], fh=2), 7, actual=Y[-7:], ax=ax) is figure
    assert len(forecaster.fh) == 2 and len(ax.collections) == 2
    assert_allclose(ax.lines[1].get_ydata(), forecaster.predict(7))


def test_no_line_is_drawn_through_closed_times():
    y = Y[Y.index.day_of_week < 5]
    forecaster = mrf.MultiresolutionForecaster().fit(y[:-11])
    ax = mrf.plot_forecast(forecaster, 11, actual=y[-11:]).axes[0]
    for line, values in zip(ax.lines[1:], (forecaster.predict(11), y[-11:]), strict=True):
        assert_allclose(line.get_ydata(), np.insert(values, [5, 10], np.nan))


@pytest.mark.parametrize("regressor", ["linear", "elm"])
def test_reliance_finds_the_lag_that_matters(regressor):
    y = np.random.default_rng(0).normal(size=1500)
    for t in range(6, 1500):
        y[t] += 0.45 * (y[t - 5] - y[t - 6])
    model = mrf.MultiresolutionForecaster.classic((2,), 4, regressor, random_state=0).fit(y)
    dots = mrf.plot_reliance(model).axes[0].collections[0]
    assert dots.get_offsets()[dots.get_array().argmax()].tolist() == [4, 0]
    assert dots.get_array().sum() == pytest.approx(100)


def test_the_automatic_forecaster_shows_what_it_mixes():
    model = mrf.AutoMultiresolutionForecaster().fit(Y)
    assert mrf.plot_reliance(model).axes[0].images[0].get_array().shape[1] == 12
    model.predict(7)
    ax = mrf.plot_reliance(model).axes[0]
    cells, (name, weight) = ax.images[0].get_array(), next(iter(model.member_weights_.items()))
    assert_allclose(cells.sum(axis=0), [100] * 7)
    assert name.removeprefix("adjusted ") in ax.get_yticklabels()[0].get_text()
    assert cells[0].mean() == pytest.approx(100 * weight)


@pytest.mark.parametrize("by", ["step", "cutoff"])
def test_errors_of_several_models_share_a_plot(by):
    cv = ExpandingWindowSplitter([1, 2, 3], 100)
    results = {
        r: mrf.rolling_origin(mrf.MultiresolutionForecaster(r), cv, Y) for r in (None, "linear")
    }
    lines = mrf.plot_errors(results, "rmse", by).axes[0].lines
    assert_allclose(lines[1].get_ydata(), results["linear"].score("rmse", by=by))


@each_forecaster(["selector"])
def test_convergence_shows_each_generation(forecaster):
    line = mrf.plot_convergence(forecaster.fit(Y)).axes[0].lines[0]
    assert_allclose(line.get_ydata(), forecaster.convergence_)


def test_what_cannot_be_drawn_is_explained():
    pair = mrf.MultiresolutionForecaster().fit(panel({"north": Y, "south": Y}))
    with pytest.raises(ValueError, match="series='south'"):
        mrf.plot_forecast(pair, 3, series="sout")
    with pytest.raises(ValueError, match="room for one series"):
        mrf.plot_forecast(pair, 3, ax=pyplot.subplots()[1])
    with pytest.raises(ValueError, match=r"coverage=\[0\.8, 0\.95\]"):
        mrf.plot_forecast(pair, 3, coverage=(80, 95))
    with pytest.raises(ValueError, match="no regression"):
        mrf.plot_reliance(mrf.ComponentForecaster().fit(Y))


SHOPS = pd.concat(
    {(s, i): n * seasonal(70 - n, seed=n) for n, (s, i) in enumerate(product("ab", range(4)), 1)},
    names=["shop", "item", "time"],
).to_frame("y")


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_panel_shows_its_largest_series_or_those_named(pooling):
    past = SHOPS.groupby(["shop", "item"]).head(-3)
    forecaster = mrf.MultiresolutionForecaster(pooling=pooling).fit(past)
    figure = mrf.plot_forecast(forecaster, 3, coverage=None)
    assert titles(figure) == [
        f"shop={shop}, item={item}" for shop, item in zip("aabbbb", "230123", strict=True)
    ]
    assert figure.get_suptitle() == "The 6 largest of 8 series"
    keys, future = [("b", 1), ("a", 0)], SHOPS.drop(past.index)
    figure = mrf.plot_forecast(forecaster, 3, series=keys, actual=future, coverage=0.8)
    for ax, key in zip(figure.axes, keys, strict=True):
        assert_allclose(ax.lines[1].get_ydata(), forecaster.predict(3).loc[key, "y"])
        assert_allclose(ax.lines[2].get_ydata(), future.loc[key, "y"])
        lowest = forecaster.predict_interval(3, coverage=0.8).loc[key].min(axis=None)
        assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(lowest)
    assert titles(mrf.plot_reliance(forecaster, series="a")) == [
        f"shop=a, item={n}" for n in range(4)
    ]


def test_columns_are_series_too():
    y, X = pd.DataFrame({"low": Y, "high": 3 * Y}), pd.DataFrame({"x": Y.index.day % 3}, Y.index)
    forecaster = mrf.MultiresolutionForecaster().fit(y[:-3], X)
    expected = forecaster.predict(3, X)["high"]
    [ax] = mrf.plot_forecast(forecaster, 3, X, series="high", actual=y[-3:]).axes
    assert_allclose([line.get_ydata() for line in ax.lines[1:]], [expected, y["high"][-3:]])
    figure = mrf.plot_explanation(forecaster, 3, X)
    assert titles(figure) == ["low", "high"]
    assert_allclose(figure.axes[2].lines[0].get_ydata(), expected)
    assert mrf.plot_explanation(forecaster, 3, X, series="low").axes[-1].get_xlabel() == "x"


def test_searches_and_decompositions_of_a_panel_are_drawn():
    y = SHOPS.loc["b"]
    selector = FORECASTERS["selector"].clone().fit(y.loc[:1])
    line = mrf.plot_convergence(selector).axes[1].lines[0]
    assert_allclose(line.get_ydata(), selector.convergence_[1])
    parts = mrf.ComponentForecaster(aggregation=(2,)).fit(y).components_
    for given in (parts, parts.to_dict(), pd.concat(parts.to_dict())):
        figure = mrf.plot_decomposition(given, y)
        assert titles(figure) == ["2", "3"]
        assert_allclose(figure.axes[3].lines[0].get_ydata(), y.loc[3, "y"])


def test_errors_rank_series_and_stress_the_best_model():
    cv = ExpandingGreedySplitter(7, 2)
    models = {"poor": {"sp": None, "aggregation": (2,), "n_coefficients": 1}, "good": {}}
    results = {
        name: mrf.rolling_origin(mrf.MultiresolutionForecaster(**settings), cv, SHOPS)
        for name, settings in models.items()
    }
    poor, good = mrf.plot_errors(results).axes[0].lines
    assert good.get_linewidth() > 2 * poor.get_linewidth()
    ax, scores = mrf.plot_errors(results, by="series").axes[0], results["good"].score(by="series")
    assert_allclose(ax.lines[1].get_xdata(), scores.sort_values(ascending=False))
    assert ax.get_yticklabels()[0].get_text() == "shop={}, item={}".format(*scores.idxmax())
    line = mrf.plot_errors(results, series=[("b", 2), ("a", 1)]).axes[1].lines[1]
    assert_allclose(line.get_ydata(), results["good"].errors.loc["a", 1].abs().mean())


def test_a_long_decomposition_shows_a_window():
    y = seasonal(3000)
    parts = mrf.haar_decompose(y, (2, 7))
    for window, expected in ((None, y[-400:]), (50, y[-50:]), (slice("2022", "2022"), y["2022"])):
        assert_allclose(
            mrf.plot_decomposition(parts, y, window=window).axes[0].lines[0].get_ydata(), expected
        )


@pytest.mark.parametrize(
    ("start", "freq", "named"),
    [("2024-06-28 07:00", "h", "Jun 2024"), ("2024-01-26", "D", "Jan to Mar 2024")],
)
def test_a_date_axis_names_the_months_of_the_data_and_not_of_its_last_tick(start, freq, named):
    y = seasonal(65, freq=freq, start=start)
    figure = mrf.plot_decomposition(mrf.haar_decompose(y, (2,)))
    figure.canvas.draw()
    assert figure.axes[-1].get_xlim()[1] > figure.axes[-1].dataLim.x1 + 1 / 24
    assert figure.axes[-1].xaxis.get_offset_text().get_text() == named


def test_the_demo_beats_seasonal_naive_and_saves_its_picture(tmp_path, capsys):
    demo.main(["--plot", str(tmp_path / "demo.png")])
    errors = [
        float(line.split()[-3]) for line in capsys.readouterr().out.splitlines() if "MAE" in line
    ]
    assert errors[0] < errors[1] < errors[2] / 2
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_actual_values_from_polars_are_drawn_at_their_own_stamps():
    polars, y = pytest.importorskip("polars"), seasonal(60)
    given = polars.DataFrame({"__index__day": y.index, "y": y.to_numpy()})
    figure = mrf.plot_forecast(
        mrf.MultiresolutionForecaster().fit(given[:50]), 10, actual=given[55:]
    )
    assert figure.axes[0].lines[-1].get_xdata()[0] == y.index[55]


@pytest.mark.parametrize("name", ["$ (50% in $)", "_base"])
def test_every_plot_draws_a_name_as_it_is(name):
    on = pd.Series(np.arange(len(Y)) % 11 == 0, Y.index)
    y = (Y + 30 * on).rename(name).rename_axis(name)
    X = pd.DataFrame({name: on.map({True: name, False: "none"})})
    model = mrf.MultiresolutionForecaster().fit(y[:-3], X)
    many, cv = panel({name: Y, "b": Y}), ExpandingGreedySplitter(3, 2)
    tests = {
        key: mrf.rolling_origin(mrf.MultiresolutionForecaster(), cv, many) for key in (name, 1)
    }
    for figure, least in [
        (mrf.plot_forecast(model, 3, X, mark=name), 2),
        (mrf.plot_explanation(model, 3, X), 4),
        (mrf.plot_reliance(model), 1),
        (mrf.plot_decomposition(y.to_frame(), y), 1),
        (mrf.plot_backtest(tests), 2),
        (mrf.plot_errors(tests), 1),
        (mrf.plot_errors(tests, by="series"), 2),
    ]:
        figure.canvas.draw()  # a formula would fail here
        texts = [each.get_text().replace(r"\$", "$") for each in figure.findobj(pyplot.Text)]
        assert sum(name in text for text in texts) >= least
