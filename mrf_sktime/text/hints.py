"""Remedies for text that ``fit`` refuses. Each is worked out from the text itself."""

from collections.abc import Sequence

from mrf_sktime.text.date_text import DateTexts, differing_row
from mrf_sktime.text.number_text import MARKS, OTHER_MARK, NumberTexts, meaning

READER = "mrf_sktime.read_series"
EXAMINED = 100_000  # distinct texts; an error must not take long


def number_hint(cell: str, texts: Sequence[str], name: str) -> str:
    """Say how to make a number of a cell, given the distinct texts of its column."""
    alone, column = NumberTexts([cell]), NumberTexts([cell, *texts[:EXAMINED]])
    if alone.is_missing[0]:
        return f"If it means missing, use {name}.replace({{{cell!r}: None}})"
    if not alone.is_number[0]:
        return f"Correct it, or mark it as missing with {name}.replace({{{cell!r}: None}})"
    mark = column.proven_mark() or column.implied_mark()
    marks = [mark] if mark else MARKS if column.is_doubtful.any() else MARKS[:1]
    if (column.is_number & ~column.fits(marks[0])).any():
        other = column.first(column.is_number & ~column.fits(marks[0]))
        needs = column.first(column.is_number & ~column.fits(OTHER_MARK[marks[0]]))
        return f"Its column mixes decimal marks, as in {needs!r} and {other!r}; write them with one"
    example = column.first(column.is_doubtful) if len(marks) > 1 else cell
    calls = [f"{_reading_call(column, mark)} for {meaning(example, mark)}" for mark in marks]
    what = "it" if example == cell.strip() or len(marks) == 1 else repr(example)
    return f"To read {what}, load the file with {', or with '.join(calls)}"


def _reading_call(column: NumberTexts, mark: str) -> str:
    """Return pandas' call if it can read the column's numbers, or else that of `read_series`."""
    numbers = (text for text, is_one in zip(column.texts, column.is_number, strict=True) if is_one)
    signs = set("".join(text.strip().lstrip("+-") for text in numbers)) - set(f"0123456789{mark}")
    if len(signs) > 1 or not signs <= {OTHER_MARK[mark], " ", "'"}:
        return f'{READER}(..., decimal="{mark}")'
    arguments = [f'decimal="{mark}"'] * (mark != ".") + [f'thousands="{sign}"' for sign in signs]
    return f"pd.read_csv({', '.join(['...', *arguments])})"


def date_hint(texts: Sequence[str], cell: str) -> tuple[str, str]:
    """Return the text that is in the way among distinct stamps, and what to do about it.

    That is ``cell``, unless another text is no date at all.
    """
    dates = DateTexts(texts[:EXAMINED])
    readings = dates.readings()
    wrong = readings[0].stamps.isna()
    if wrong.all():
        return cell, "Index the series by dates, or number its rows with reset_index(drop=True)"
    if wrong.any():
        cell = texts[int(wrong.argmax())]
        return (
            cell,
            f"It is no date like {texts[int(wrong.argmin())]!r}; correct it, or drop its row",
        )
    row = differing_row(readings) if len(readings) > 1 else 0
    calls = [
        (
            f'pd.to_datetime(index, format="{found.layout}")'
            if found.layout
            else f"{READER}(..., day_first={found.order == 'day'})"
            if len(readings) > 1
            else f"{READER}(...)"
        )
        + f" for {found.stamps[row].day} {found.stamps[row]:%B %Y}"
        for found in readings
    ]
    return texts[row], f"Parse the stamps with {', or with '.join(calls)}"


def holds_date_texts(texts: Sequence[str]) -> bool:
    """Tell whether some distinct texts are all dates, and no numbers."""
    first = texts[:EXAMINED]
    return bool(DateTexts(first).look_like_dates.all() and not NumberTexts(first).are_numbers)
