"""Run every benchmark, and write its tables and chart into the manual."""

import accuracy
import components
import mixer
import paper
import scale
import speed
from report import Report

if __name__ == "__main__":
    report = Report(__doc__)
    report.write = True
    report.run(
        *accuracy.PARTS, *mixer.PARTS, *speed.PARTS, *paper.PARTS, *components.PARTS, *scale.PARTS
    )
