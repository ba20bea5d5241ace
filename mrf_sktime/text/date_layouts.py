"""The layout of a date that is written as text, as a format for pandas."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import Literal

from mrf_sktime.text.text_shapes import SEPARATOR

Order = Literal["day", "month", "year"]  # which of three numbers comes first
ORDERS: tuple[Order, ...] = ("day", "month", "year")

# In English, and then in German, French, Spanish, Italian, Portuguese and Dutch where they differ.
MONTHS = [
    names.split()
    for names in (
        "january januar jänner janvier enero gennaio janeiro januari",
        "february februar février febrero febbraio fevereiro februari",
        "march märz mrz mars marzo março maart mrt",
        "april avril abril aprile",
        "may mai mayo maggio maio mei",
        "june juni juin junio giugno junho",
        "july juli juillet julio luglio julho",
        "august août agosto augustus",
        "september septembre septiembre settembre setembro",
        "october oktober octobre octubre ottobre outubro",
        "november novembre noviembre novembro",
        "december dezember décembre diciembre dicembre dezembro",
    )
]
_STARTS = {(x[:k], n) for n, xs in enumerate(MONTHS, 1) for x in xs for k in range(3, len(x) + 1)}
_SHARING = Counter(start for start, _ in _STARTS)
MONTH_STARTS = {start: number for start, number in _STARTS if _SHARING[start] == 1}
WEEKDAYS = """
    monday tuesday wednesday thursday friday saturday sunday
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    lundi mardi mercredi jeudi vendredi samedi dimanche
""".split()  # noqa: SIM905
FILLERS = frozenset(
    {"st", "nd", "rd", "th", "er", "of", "de", "at", "年", "月", "日", "년", "월", "일"}
)
ZONE_HOURS = {"UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
ZONE_HOURS |= {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AEST": 10, "AEDT": 11}
ZONE_HOURS |= {"EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7}
ZONES = {name: f"{hours:+03}:00" for name, hours in ZONE_HOURS.items()}
LONGEST_DATE = 64  # characters

WORD = re.compile(r"[^\W\d_]+")
_AFTER_CLOCK = r"(?P<half> ?[AaPp][Mm])?(?P<zone> ?(Z|[+-]99(:?99)?))?$"
CLOCK = re.compile(rf"(?P<gap>T|,? +|_)(?P<digits>9?9:99(:99(?P<fraction>[.,]9+)?)?){_AFTER_CLOCK}")
# These could be part of a date, so they count only after a whole one.
LOOSE_CLOCK = re.compile(
    r"(?P<gap>T|,? +|_|:)(?P<digits>99(:99){1,2}|9?9[.h]99|(99[-.]99[-.]99|9{6})"
    rf"(?P<fraction>[.,]9+)?|9999|99|9(?= ?[AaPp])){_AFTER_CLOCK}"
)
# Dates without marks, by their length; and the day of the year.
PACKED: dict[str, dict[Order, str]] = {
    "999999": {"day": "%d%m%y", "month": "%m%d%y", "year": "%y%m%d"},
    "99999999": {"day": "%d%m%Y", "month": "%m%d%Y", "year": "%Y%m%d"},
    "9999999999": {"year": "%Y%m%d%H"},
    "999999999999": {"year": "%Y%m%d%H%M"},
    "99999999999999": {"year": "%Y%m%d%H%M%S"},
    "9999-999": {"year": "%Y-%j"},
}
WEEK_SHAPE, WEEK_LAYOUT = "9999-W99-9", "%G-W%V-%u"
# pandas' formats cannot read these periods, so each is first rewritten as its first day.
_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/ ]?"
_QUARTER, _WEEK = r"[Qq](?P<quarter>[1-4])", r"(?:[CK]?W|[Ww]eek) ?(?P<week>\d\d?)"
PERIODS = (
    rf"{_YEAR}{_GAP}{_QUARTER}",
    rf"{_QUARTER}{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}{_WEEK}",
    rf"{_YEAR}W(?P<week>\d\d)(?P<weekday>[1-7])",
    rf"{_WEEK}[-/ ]{_YEAR}",
    rf"{_YEAR}{_GAP}M(?P<month>\d\d?)",
)


def month_of(word: str) -> int | None:
    """Return the number of the month that a name, or three or more letters of it, stands for."""
    return MONTH_STARTS.get(word.lower().rstrip("."))


def _month_code(word: str) -> str | None:
    """Return the format of a month's English name, which is all that pandas reads."""
    word = word.lower()
    if any(word == names[0][:3] for names in MONTHS):
        return "%b"
    return "%B" if any(word == names[0] for names in MONTHS) else None


def in_plain_words(joined: str, shapes: list[str]) -> str:
    """Rewrite joined dates with English months, offsets for zones, and dates for periods."""
    if not joined.isascii():  # such as the narrow space before PM
        joined = unicodedata.normalize("NFKC", joined)
    words = {word for shape in shapes if _may_be_dates(shape) for word in WORD.findall(shape)}
    if words & ZONES.keys():  # in brackets, exports name the zone only at a clock change
        joined = re.sub(r" ?\([A-Z]{3,4}\)", "", joined)
    better = {word: ZONES[word] for word in words & ZONES.keys()}
    for word in words:
        if not _month_code(word) and (month := month_of(word)):
            better[word] = MONTHS[month - 1][0][:3]
    if better:
        joined = WORD.sub(lambda found: better.get(found[0], found[0]), joined)
    if words & {"Q", "q", "W", "CW", "KW", "Week", "week", "M"}:
        for pattern in PERIODS:
            whole = f"(?<![^{SEPARATOR}]){pattern}(?![^{SEPARATOR}])"
            joined = re.sub(whole, _start_of_period, joined)
    return joined


def _may_be_dates(shape: str) -> bool:
    return "9" in shape and len(shape) <= 2 * LONGEST_DATE


def _start_of_period(found: re.Match[str]) -> str:
    parts = {name: int(number) for name, number in found.groupdict().items()}
    if "week" in parts:
        return f"{parts['year']}-W{parts['week']:02}-{parts.get('weekday', 1)}"
    month = parts["month"] if "month" in parts else 3 * parts["quarter"] - 2
    return f"{parts['year']}-{month:02}-01"


@lru_cache(maxsize=4096)
def layout_of(shape: str, order: Order) -> str | None:
    """Return the format of the dates with a shape, or None if they are no dates in that order.

    The order matters only where the shape leaves it open.
    """
    if shape == WEEK_SHAPE:
        return WEEK_LAYOUT
    if len(shape) > LONGEST_DATE or "%" in shape or "9" not in shape:
        return None
    if clock := CLOCK.search(shape):
        layout = _day_layout(shape[: clock.start()], order)
    elif (layout := _day_layout(shape, order)) is None and (clock := LOOSE_CLOCK.search(shape)):
        layout = _day_layout(shape[: clock.start()], order)
        layout = layout if layout and "%d" in layout else None
    if layout is None or clock is None:
        return layout
    if "%H" in layout:
        return None
    codes = iter(["%I" if clock["half"] else "%H", "%M", "%S"])
    digits = clock["digits"].removesuffix(clock["fraction"] or "")
    layout += clock["gap"] + re.sub("99?", lambda _: next(codes), digits)
    layout += clock["fraction"][0] + "%f" if clock["fraction"] else ""
    for name, code in (("half", "%p"), ("zone", "%z")):
        layout += " " * clock[name].startswith(" ") + code if clock[name] else ""
    return layout


def _day_layout(shape: str, order: Order) -> str | None:
    if shape in PACKED:
        return PACKED[shape].get(order)
    tokens = re.findall(rf"9+|{WORD.pattern}|.", shape, re.DOTALL)
    numbers, is_named = [place for place, token in enumerate(tokens) if token[0] == "9"], False
    widths = [len(tokens[place]) for place in numbers]
    for place, token in enumerate(tokens):
        if not is_named and (code := _month_code(token)):
            tokens[place], is_named = code, True
            month_leads = not numbers or place < numbers[0]
        elif not (token[0] == "9" or token in "-/., '" or _is_filler(token)):
            return None
    if not set(widths) <= {1, 2, 4} or widths.count(4) > 1:
        return None
    if is_named:
        codes = _beside_a_name(widths, "month" if month_leads else order)
    else:
        codes = _without_a_name(widths, order, shape)
    if codes is None:
        return None
    for place, width, code in zip(numbers, widths, codes, strict=True):
        if (code == "y" and width == 1) or (code != "y" and width == 4):
            return None
        tokens[place] = "%Y" if width == 4 else f"%{code}"
    return "".join(tokens)


def _is_filler(word: str) -> bool:
    word = word.lower()
    return word in FILLERS or (len(word) > 1 and any(name.startswith(word) for name in WEEKDAYS))


def _beside_a_name(widths: list[int], order: Order) -> str | None:
    """Return the meaning of each number, with y for the year and d for the day."""
    if len(widths) == 1:
        return "y"
    if len(widths) != 2:
        return None
    return "yd" if widths[0] == 4 or (order == "year" and widths[1] < 4) else "dy"


def _without_a_name(widths: list[int], order: Order, shape: str) -> str | None:
    if len(widths) == 2:  # a month; with a point or a comma between, it is likelier an amount
        is_month = re.fullmatch(r"9999[-/]9?9|9?9[-/]9999|99\.9999|9999[年년] ?9?9[月월]", shape)
        return None if not is_month else "ym" if widths[0] == 4 else "my"
    if len(widths) != 3:
        return None
    return "ymd" if widths[0] == 4 else {"day": "dmy", "month": "mdy", "year": "ymd"}[order]
