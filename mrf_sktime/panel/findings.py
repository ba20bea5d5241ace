"""Checking the series of a panel that have changed, and warning of what is new in them."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from mrf_sktime.core.far_values import LASTING, LEAP_GAP
from mrf_sktime.core.screening import Finding, Findings, describe, screen
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

MOST_NAMED = 5
LONG_SERIES, RECENT_ROWS = 2000, 200


def with_findings(
    panel: SeriesPanel,
    before: SeriesPanel | None,
    learned_until: Sequence[int],
    fresh: Container[int],
) -> SeriesPanel:
    """Return the panel with a new check of the series that are ``fresh`` or differ from ``before``.

    A model from before format 9 keeps the values that it has learned from, unless it is fresh.
    """
    pairs = enumerate(zip_longest(before.histories if before else (), panel.histories))
    numbers = [
        number
        for number, (old, now) in pairs
        if number not in panel.faults
        and (number in fresh or not (old is now or _adds_more_of_the_same(panel, number, old)))
    ]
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


def _adds_more_of_the_same(panel: SeriesPanel, number: int, old: SeriesHistory | None) -> bool:
    """Tell whether a long, sound series has only gained values like its last ones.

    A frozen update then costs the same however long the series is.
    """
    now = panel.histories[number]
    if old is None or old.last - old.first < LONG_SERIES or not now.appends_to(old):
        return False
    # The very last rows may be the start of a new level, which is too short to have been named.
    recent, new = old.rows[-RECENT_ROWS:-LASTING], now.rows[old.last - now.last :]
    lowest, highest = np.fmin.reduce(recent), np.fmax.reduce(recent)
    room = (highest - lowest) / 4
    least = np.where(lowest < 0, lowest, np.maximum(lowest - room, lowest / LEAP_GAP))
    is_alike = (new >= least) & (new <= highest + room)
    may_be_code = (new == lowest) & (lowest < 0)
    return bool((is_alike & ~may_be_code | np.isnan(new)).all()) and number not in panel.findings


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
        message += f". So it is with {', '.join(others)}"
        if rest := len(new) - 1 - len(others):
            message += f" and {rest:,} more series"
    warn(InputWarning, cause, message)
