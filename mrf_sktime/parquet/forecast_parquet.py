"""The public function. It imports Dask and Arrow only when it is called."""

from typing import Any

import pandas as pd

from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.utils.caller_warnings import one_warning_per_cause
from mrf_sktime.utils.checks import check_shares, import_extra


def forecast_parquet(
    forecaster: Any,
    source: Any,
    target: Any,
    fh: Any,
    *,
    keys: Any,
    time: str,
    value: str,
    inputs: Any = None,
    coverage: Any = None,
) -> pd.Series:
    """Forecast all series in some Parquet files, and write the forecasts into a folder.

    It runs on the current Dask client or else on threads, and no process holds the whole panel. A
    series may lie in any number of files. The job is safe to rerun: the target keeps its old
    forecasts until all the new ones are there, and then holds those alone. It needs the ``dask``
    extra.

    Parameters
    ----------
    forecaster : forecaster
        One of this library's, which is left as it is. With ``on_error="naive"``, a bad series does
        not stop the job. With ``pooling="global"``, one pool serves all series: the one from
        ``pretrain``, or else one that is learned from a sample of up to 3,000.
    source : path, pattern or list of them
        Files or folders, with a row for each series and stamp. A row that lacks a key or a stamp
        is dropped. Folders such as ``region=north`` count as columns. A file that cannot be read
        is an error that names it.
    target : path
        A folder for the forecasts alone. Its files have the keys, the time, the value, any limits,
        and "failure", which is null or says why a series got the naive forecast, or none. The file
        "_SUCCESS" is written last. Both paths may be URLs that fsspec knows.
    fh : int, sequence or ForecastingHorizon
        As in ``predict``.
    keys : str or list of str
        The columns that name a series.
    time, value : str
        The columns of the stamps, and of what is to be forecast.
    inputs : str or list of str, optional
        The columns of ``X``. Their future rows lie in the same files, with a null value.
    coverage : float or list of float, optional
        Add the limits of intervals, named as in `forecast_table`.

    Returns
    -------
    Series
        The reason for each series that failed, by its keys.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from mrf_sktime import AutoMultiresolutionForecaster, forecast_parquet
    >>> rows = pd.DataFrame({"shop": "north", "date": pd.date_range("2024", periods=60), "sold": 3})
    >>> columns = {"keys": "shop", "time": "date", "value": "sold"}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source, target = f"{folder}/sales.parquet", f"{folder}/forecasts"
    ...     rows.to_parquet(source)
    ...     failed = forecast_parquet(AutoMultiresolutionForecaster(), source, target, 2, **columns)
    ...     pd.read_parquet(target, columns=["shop", "date", "sold"])
        shop       date  sold
    0  north 2024-03-01   3.0
    1  north 2024-03-02   3.0
    """
    if not isinstance(forecaster, ArrayForecaster):
        raise TypeError(
            f"forecast_parquet needs a forecaster of this library, but got {forecaster!r}; pass "
            "one such as AutoMultiresolutionForecaster(), before the source and the target"
        )
    forecaster._run_options()
    read_horizon(fh)
    shares = [] if coverage is None else check_shares("coverage", coverage)
    if not (key_names := _names(keys)):
        raise ValueError("keys is empty; name the column or the columns that tell series apart")
    for module in ("dask.dataframe", "pyarrow"):
        import_extra(module, "dask", "forecast_parquet")
    from mrf_sktime.parquet.source import Columns
    from mrf_sktime.parquet.tasks import run_job

    columns = Columns(key_names, time, value, _names(inputs))
    with one_warning_per_cause():
        return run_job(forecaster.clone(), source, target, fh, columns, shares)


def _names(given: Any) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)
