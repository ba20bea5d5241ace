"""Series that have seen their year, week or day once, and hourly load a year ahead."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from contenders import geometric_mean
from report import Report
from tasks import read_series, read_source

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster

ORIGINS = 5


def year_sets(data: Path, corpus: Path) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Yield each set's name, a column for each of its series, and the steps of its year."""

    def of_panel(name: str) -> pd.DataFrame:
        wide = pd.read_parquet(data / f"panels/{name}.parquet").set_index(["ds", "unique_id"])["y"]
        wide = wide.unstack().loc[:, lambda t: t.isna().mean() < 0.03].ffill().dropna()
        wide = wide.loc[:, (wide > 0).all()]
        return wide.iloc[:, :: wide.shape[1] // 60 or 1].asfreq(wide.index.inferred_freq)

    def of_corpus(name: str, count: int) -> pd.DataFrame:
        series = read_source(corpus / f"validation/{name}.npz")
        usual = int(np.median([len(y) for y in series]))
        alike = [y for y in series if len(y) == usual][:count]
        return pd.DataFrame(np.transpose(alike), alike[0].index).ffill().bfill()

    yield "Walmart, weekly", of_panel("walmart_weekly"), 52
    yield "Stallion's beer, monthly", of_panel("stallion_monthly"), 12
    yield "ERCOT's load, weekly", of_panel("ercot_zones_hourly").resample("W").mean()[1:-1], 52
    yield "French industry, monthly", of_corpus("france_industry_monthly", 40), 12
    yield "Fremont's bikes, daily", of_corpus("fremont_bikes_daily", 40)[:2500], 364
    yield "Chicago's stations, daily", of_corpus("chicago_stations_daily", 10), 364


def sets_without_a_year(data: Path) -> Iterator[tuple[str, pd.DataFrame, int]]:
    prices = pd.concat(read_series(data / "gafa_stock.csv.gz", "B"), axis=1)
    yield "share prices, business days", prices, 260
    rng = np.random.default_rng(0)
    for name, freq, year, count in (("weekly", "W", 52, 100), ("monthly", "MS", 12, 400)):
        stamps = pd.date_range("2001", periods=4 * year, freq=freq)
        moves = rng.standard_t(5, (len(stamps), count)) * 0.2 / np.sqrt(year)
        yield f"random walks, {name}", pd.DataFrame(np.exp(moves.cumsum(axis=0)), stamps), year
        counts = rng.poisson(rng.choice([1, 3, 10, 50], count), moves.shape)
        yield f"random counts, {name}", pd.DataFrame(counts, stamps, dtype=float), year


def quarter_ahead(table: pd.DataFrame, year: int) -> pd.Series:
    """Return errors over the series' size, from 18 months, and the 80% intervals' coverage."""
    horizon, rows = max(year // 4, 2), []
    length = min(round(1.5 * year), len(table) - horizon - 4)
    latest = min(length + 2 * year, len(table) - horizon)
    for end in np.unique(np.linspace(length, latest, ORIGINS).astype(int)):
        past, actual = table[end - length : end], table[end : end + horizon].to_numpy()
        automatic = AutoMultiresolutionForecaster().fit(past)
        without = AutoMultiresolutionForecaster({364: 7, 260: 5}.get(year)).fit(past)
        forecasts = {
            "automatic": automatic.predict(horizon),
            "without the year": without.predict(horizon),
            "single": MultiresolutionForecaster().fit(past).predict(horizon),
            "last year": past[-year:][:horizon],
        }
        sizes, limits = past.abs().mean().to_numpy(), automatic.predict_interval(coverage=0.8)
        low, high = limits.to_numpy()[:, ::2], limits.to_numpy()[:, 1::2]
        row = {name: (abs(f.to_numpy() - actual) / sizes).mean() for name, f in forecasts.items()}
        rows.append(row | {"80% coverage": 100 * ((low <= actual) & (actual <= high)).mean()})
    means = pd.DataFrame(rows).mean()
    return pd.concat([means, pd.Series({"with / without": means.iloc[0] / means.iloc[1]})])


def one_year(report: Report) -> None:
    if not (report.data and report.corpus):
        return
    warnings.simplefilter("ignore")
    for name, sets in (
        ("one year", year_sets(report.data, report.corpus)),
        ("no year", sets_without_a_year(report.data)),
    ):
        table = pd.DataFrame({title: quarter_ahead(*task) for title, *task in sets}).T
        table.loc["geometric mean"] = table.agg(geometric_mean)
        report.table(name, table)


def year_ahead(report: Report) -> None:
    if not report.data:
        return
    y = read_series(report.data / "vic_elec_hourly.csv.gz", "h")[0]
    rows = {}
    for name, forecaster in (
        ("automatic", AutoMultiresolutionForecaster()),
        ("automatic, `sp=(24, 168)`", AutoMultiresolutionForecaster((24, 168))),
        ("single", MultiresolutionForecaster()),
    ):
        forecaster.set_params(holidays="AU-VIC").fit(y[:"2013"], fh=len(y["2014"]))
        low, high = forecaster.predict_interval(coverage=0.8).to_numpy().T
        rows[name] = {
            "MAPE, %": 100 * (forecaster.predict() / y["2014"] - 1).abs().mean(),
            "80% coverage": 100 * y["2014"].between(low, high).mean(),
        }
    report.table("year ahead", pd.DataFrame(rows).T)


PARTS = (one_year, year_ahead)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
