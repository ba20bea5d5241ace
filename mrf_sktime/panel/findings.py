"""Checking the series of a panel that have changed, and warning of what is new in them."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from mrf_sktime.core.screening import Finding, Findings, describe, screen
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

MOST_NAMED = 5


def with_findings(
    panel: SeriesPanel, numbers: Sequence[int], learned_until: Sequence[int], fresh: Container[int]
) -> SeriesPanel:
    """Return the panel with the numbered series checked anew.

    A model from before format 9 keeps the values that it has learned from, unless it is ``fresh``.
    """
    numbers = [number for number in numbers if number not in panel.faults]
    findings, batch = dict(panel.findings), list(map(panel.as_given, numbers))
    news: dict[tuple[str, int], list[tuple[int, Finding]]] = defaultdict(list)
    for number, found in zip(numbers, screen(batch), strict=True):
        if not (found or number in findings):
            continue
        known = findings.pop(number, ())
        if panel.bounds is None and number not in fresh:
            found = _since(learned_until[number], found, known)
        findings |= {number: found} if found else {}
        for finding in found:
            if len(positions := np.setdiff1d(finding.positions, _positions(known, finding))):
                news[finding[:2]].append((number, finding._replace(positions=positions)))
    for cause, new in news.items():
        _warn(panel, cause, new)
    return replace(panel, findings=findings) if findings or panel.findings else panel


def _positions(findings: Findings, like: Finding) -> list[int]:
    return [at for one in findings if one[:2] == like[:2] for at in one.positions.tolist()]


def _since(last: int, found: Findings, known: Findings) -> Findings:
    """Return what is found after a position, or was known before."""
    kept = [
        one.positions[(one.positions > last) | np.isin(one.positions, _positions(known, one))]
        for one in found
    ]
    return tuple(one._replace(positions=at) for one, at in zip(found, kept, strict=True) if len(at))


def _warn(panel: SeriesPanel, cause: tuple[str, int], new: list[tuple[int, Finding]]) -> None:
    (number, finding), more = new[0], sum(len(one.positions) for _, one in new) - 1
    message = describe(panel.as_given(number), finding, panel.name(number), more)
    if others := [str(panel.name(other)) for other, _ in new[1 : 1 + MOST_NAMED]]:
        rest = len(new) - 1 - len(others)
        message += f". So it is with {', '.join(others)}" + f" and {rest:,} more series" * bool(
            rest
        )
    warn(InputWarning, cause, message)
