"""What a worker does with the rows of some whole series: it fits, forecasts and writes them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mrf_sktime.forecasting.future_inputs import step_inputs
from mrf_sktime.forecasting.horizon import read_horizon, steps_of
from mrf_sktime.forecasting.labels import limit_names
from mrf_sktime.parquet.source import Columns
from mrf_sktime.parquet.target import Target
from mrf_sktime.utils.caller_warnings import HeldWarnings, holding_warnings

FAILURE = "failure"
NO_VALUES = "the series has no value yet"


class Written(NamedTuple):
    """What has become of a partition."""

    draft: str
    failures: pd.DataFrame  # the keys, and the reason
    n_sound: int  # the rows of series that have not failed
    warnings: HeldWarnings


@dataclass(frozen=True)
class PartitionJob:
    """The settings that all partitions share."""

    forecaster: Any  # unfitted, but with any pool
    columns: Columns
    schema: Any  # of the files
    fh: Any
    shares: list[float]  # that the intervals should hold
    last: Any  # the stamp of the panel's last values
    target: Target

    def tables(self, rows: pd.DataFrame) -> tuple[pd.Series, Any, Any]:
        """Return y, X for the fit, and the rows of X after the last values."""
        keys, time, value, inputs = self.columns
        if self.forecaster.missing == "zero" and rows[time].max() < self.last:
            # Zeros are filled in up to the table's last stamp, which these series may all lack.
            unsold = rows.iloc[[rows[time].argmax()]].assign(**{time: self.last, value: 0.0})
            rows = pd.concat([rows, unsold.astype(rows.dtypes)], ignore_index=True)
        is_past = rows[time] <= self.last
        if (is_later := ~is_past & rows[value].notna()).any():
            ends = rows[time].where(is_later).groupby([rows[key] for key in keys]).transform("max")
            is_past |= rows[time] <= ends
        table, past = rows.set_index(self.columns.levels), is_past.to_numpy()
        y = table.loc[past, value]
        if not inputs:
            return y, None, None
        return y, table.loc[past, inputs], None if past.all() else table.loc[~past, inputs]

    def run(self, rows: pd.DataFrame) -> Written:
        keys, time, value, _ = self.columns
        found, reason = rows[self.columns.levels][:0], NO_VALUES
        with holding_warnings() as held:
            try:
                found = self._forecasts(rows) if rows[value].notna().any() else found
            except ValueError as error:  # none of these series can be read, or forecast
                if self.forecaster.on_error != "naive":
                    raise
                reason = str(error)
        series = rows[keys].drop_duplicates()
        lacking = series[~_index(series).isin(_index(found[keys]))].assign(**{FAILURE: reason})
        kinds = {name: self.schema.field(name).type for name in (*keys, time)}
        kinds |= dict.fromkeys([value, *limit_names(self.shares)], pa.float64())
        schema = pa.schema(kinds | {FAILURE: pa.string()})
        table = pa.concat_tables([_as_table(part, schema) for part in (found, lacking)])
        failed = table.select([*keys, FAILURE]).drop_null()
        draft, failures = self.target.write_draft(table), failed.to_pandas().drop_duplicates(keys)
        return Written(draft, failures, len(table) - len(failed), held)

    def _forecasts(self, rows: pd.DataFrame) -> pd.DataFrame:
        y, X, future = self.tables(rows)
        forecaster = self.forecaster.clone().fit(y, X)
        found = forecaster.predict(self.fh, future).to_frame(self.columns.value)
        if self.shares:
            limits = forecaster.predict_interval(self.fh, future, self.shares)
            found[limit_names(self.shares)] = limits.to_numpy()
        panel, reasons = forecaster._fitted_panel.panel, forecaster.failures_
        if X is not None:  # a series that lacks its future rows is naive in this forecast alone
            every_step = not forecaster.get_tag("capability:non_contiguous_X")
            inputs = step_inputs(panel, future, steps_of(read_horizon(self.fh), panel), every_step)
            reasons |= {panel.key(n): str(one.error) for n, one in enumerate(inputs) if one.error}
        series, failures = found.index.droplevel(-1), np.full(len(found), None)
        has_failed = series.isin(list(reasons)) if reasons else np.zeros(len(found), dtype=bool)
        failures[has_failed] = [reasons[key] for key in series[has_failed]]
        return found.assign(**{FAILURE: failures}).reset_index()


def _index(keys: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(keys.drop_duplicates())


def _as_table(frame: pd.DataFrame, schema: Any) -> Any:
    """Convert to the schema's types, with nulls in any column that the frame lacks."""
    arrays = [
        pa.array(frame[name], from_pandas=True).cast(kind)
        if name in frame and len(frame)
        else pa.nulls(len(frame), kind)
        for name, kind in zip(schema.names, schema.types, strict=True)
    ]
    return pa.table(arrays, schema=schema)
