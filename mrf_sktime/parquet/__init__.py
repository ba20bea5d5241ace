"""Forecasting a folder of Parquet files on Dask, so that no process holds the whole panel."""
