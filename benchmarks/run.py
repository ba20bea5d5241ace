"""Run every benchmark, and write its tables and chart into the manual."""

import accuracy
import calendars
import components
import drivers
import mixer
import paper
import scale
import speed
from report import Report

if __name__ == "__main__":
    report = Report(__doc__)
    report.write = True
    scripts = (accuracy, mixer, calendars, drivers, speed, paper, components, scale)
    report.run(*(part for script in scripts for part in script.PARTS))
