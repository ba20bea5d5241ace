"""Run every benchmark, and write its tables and chart into the manual."""

import accuracy
import calendars
import components
import drivers
import foundation
import hierarchies
import mixer
import operations
import panels
import paper
import parquet
import reading
import regressors
import scale
import seasons
import selection
import speed
import totals
from report import Report

if __name__ == "__main__":
    report = Report(__doc__)
    report.write = True
    scripts = (
        accuracy,
        regressors,
        selection,
        mixer,
        foundation,
        seasons,
        calendars,
        drivers,
        totals,
        hierarchies,
        panels,
        operations,
        reading,
        speed,
        paper,
        components,
        scale,
        parquet,
    )
    report.run(*(part for script in scripts for part in script.PARTS))
