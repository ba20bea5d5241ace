"""Stamps that name a span of time, such as "08:00-09:00". Each stands for its start."""

import re

from mrf_sktime.text.date_layouts import LONGEST_DATE, ORDERS, layout_of
from mrf_sktime.text.text_shapes import SEPARATOR, shapes_of

UNTIL = re.compile(r" *[-\u2013\u2014/~] *| (?:to|until|bis|au|al|a|tot) ")
CLOCK_SHAPE = re.compile(r"9?9[:.]99(:99)?( ?[AaPp][Mm])?")
LEAST_DIGITS = 8
# After a time without seconds, "-09:00" is either the end of a span or an offset from UTC.
OPEN_END = re.compile(rf"(?<![\d:.])(\d?\d:?\d\d) ?-(\d\d:?\d\d)(?![^{SEPARATOR}])")
OPEN_SHAPE = re.compile(r"(^|[ T])9?9:?99 ?-99:?99$")
WESTMOST_OFFSET = 1200  # as HHMM


def without_ends(joined: str, shapes: list[str]) -> str:
    """Return joined dates, which have those shapes, with every span cut down to its start."""
    if any(map(OPEN_SHAPE.search, shapes)):
        joined = without_clock_ends(joined)
    lengths = {shape: length for shape in shapes if (length := _start_length(shape))}
    if not lengths:
        return joined
    codes, shapes = shapes_of(joined)
    cuts = [lengths.get(shape) for shape in shapes]
    pairs = zip(joined.split(SEPARATOR), codes.tolist(), strict=True)
    return SEPARATOR.join([text[: cuts[code]] for text, code in pairs])


def without_clock_ends(joined: str) -> str:
    """Cut off endings like "-09:00" if they follow the clock, which an offset does not."""
    found = set(OPEN_END.findall(joined))
    pairs = {(int(start.replace(":", "")), int(end.replace(":", ""))) for start, end in found}
    ends = {end for _, end in pairs}
    follow = len(ends) > 1 and all(start < end or end == 0 for start, end in pairs)
    are_spans = follow and len({start for start, _ in pairs}) > 1
    if are_spans or max(ends, default=0) > WESTMOST_OFFSET:
        return OPEN_END.sub(r"\1", joined)
    return joined


def _start_length(shape: str) -> int:
    """Return the length of a span's start; 0 if the shape is that of no span."""
    if shape.count("9") < LEAST_DIGITS or len(shape) > 2 * LONGEST_DATE or _is_date(shape):
        return 0
    for mark in UNTIL.finditer(shape):
        start, end = shape[: mark.start()], shape[mark.end() :]
        if _is_date(start) and (_is_date(end) or (":" in start and CLOCK_SHAPE.fullmatch(end))):
            return len(start)
    return 0


def _is_date(shape: str) -> bool:
    return any(layout_of(shape, order) for order in ORDERS)
