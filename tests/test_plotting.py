import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

import mrf_sktime as mrf
from mrf_sktime import demo
from tests.helpers import each_forecaster, panel, seasonal

pyplot = pytest.importorskip("matplotlib.pyplot")
Y = seasonal()


@pytest.mark.parametrize("y", [Y, Y.to_numpy(), Y.to_period(), Y.tz_localize("Europe/Berlin")])
@pytest.mark.parametrize(
    ("decompose", "last"),
    [
        (lambda y: mrf.haar_decompose(y, (2, 7)), "smooth\nwidth 7"),
        (lambda y: mrf.modwt(y, n_levels=2, boundary="reflection"), "smooth\nwidth 4"),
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
    assert ax.get_yticklabels()[0].get_text() == name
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
    with pytest.raises(ValueError, match="2 series"):
        mrf.plot_forecast(mrf.MultiresolutionForecaster().fit(panel({"a": Y, "b": Y})), 3)
    with pytest.raises(ValueError, match="no regression"):
        mrf.plot_reliance(mrf.ComponentForecaster().fit(Y))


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
