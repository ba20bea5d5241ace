"""Numbers as people write them: with decimal commas, thousands marks, currency signs or units."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from mrf_sktime.text.text_shapes import SEPARATOR, Texts, join_texts, shapes_of
from mrf_sktime.utils.arrays import Floats, Mask

MARKS = (".", ",")
OTHER_MARK = {".": ",", ",": "."}
BLANKS = frozenset({"", "na", "n/a", "nan", "null", "none", "<na>", "#n/a"})
# These say that there is no number, but may hide one. Reading them as missing deserves a word.
PLACEHOLDER = re.compile(r"[-\u2013\u2014.?]+|#[\w/]+[!?]?|#+|n\.[av]\.?|k\.a\.|missing|\\n")
SUPERSCRIPTS = "[¹²³\u2070\u2074-\u2079]+[)\u207e]?"  # after a digit, they name a footnote
INFINITY = re.compile(r"[-+]?inf(inity)?")

CURRENCY = (
    r"[A-Z]{0,2}[$£¥¤\u20a0-\u20bf฿]|EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|BRL"
    r"|MXN|ZAR|kr\.?|Fr\.|Rs\.?|zł|Kč|円|元"
)
# A word needs a space before it, or else a code such as 12A would pass for a number.
UNIT = rf" ?(?:{CURRENCY}|%|°[CF]?|kg|[kMG]Wh?)| [^\W\d][\w./]{{0,11}}"
NUMBER_SHAPE = re.compile(
    rf"\s*(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>{CURRENCY})? *(?P<inner>[-+(]?)"
    r"(?P<body>(?P<digits>[.,]?9(?:[9.,' ]*9)?[.,]?)(?:[eE][-+]?9+)?)"
    rf"(?P<minus>-?)(?P<close>\)?)(?P<after>{UNIT})?(?P<outer>\)?)\s*"
)
ACCOUNTING_ZERO = re.compile(rf"\s*(({CURRENCY}) *-|- *({CURRENCY}))\s*")  # Excel writes "$ -"
# Thousands come in threes after one kind of mark; India groups the higher ones in twos.
DIGITS_WITH = {
    ".": re.compile(r"(9*|9{1,3}([,' ]999)(\2)*|9{1,2}(,99)+,999)(\.9*)?"),
    ",": re.compile(r"(9*|9{1,3}([.' ]999)(\2)*)(,9*)?"),
}


class NumberShape(NamedTuple):
    """How to read all the texts of one shape."""

    marks: tuple[str, ...] = ()  # the decimal marks with which it is a number
    start: int = 0  # where its digits lie
    stop: int = 0
    sign: int = 1  # or 0 for a zero that is written without digits
    unit: str = ""
    has_mark: bool = False  # whether it holds a point or a comma
    is_missing: bool = False


def read_shape(shape: str) -> NumberShape:
    """Describe a text whose digits are all 9."""
    word = shape.strip().lower()
    if word in BLANKS or PLACEHOLDER.fullmatch(word):
        return NumberShape(is_missing=True)
    if INFINITY.fullmatch(word):
        return NumberShape(MARKS, 0, len(shape))
    if ACCOUNTING_ZERO.fullmatch(shape):
        return NumberShape(MARKS, sign=0)
    found = NUMBER_SHAPE.fullmatch(shape)
    if found is None:
        return NumberShape()
    signs = "".join(
        found[name] or "" for name in ("open", "sign", "inner", "minus", "close", "outer")
    )
    if signs not in ("", "+", "-", "()"):
        return NumberShape()
    digits = found["digits"]
    return NumberShape(
        tuple(mark for mark in MARKS if DIGITS_WITH[mark].fullmatch(digits)),
        *found.span("body"),
        sign=1 if signs in ("", "+") else -1,
        unit=(found["before"] or "") + (found["after"] or "").strip(),
        has_mark=any(mark in digits for mark in MARKS),
    )


class NumberTexts:
    """Some texts, usually a column's distinct ones, and what they show of their decimal mark."""

    def __init__(self, texts: Texts) -> None:
        self.texts = texts
        joined, self._plain = join_texts(texts), texts
        if not joined.isascii():  # full-width digits, no-break spaces, and typeset signs
            joined = unicodedata.normalize("NFKC", re.sub(rf"(?<=\d){SUPERSCRIPTS}", "*", joined))
            joined = joined.replace("\u2212", "-").replace("\u2019", "'")
            self._plain = joined.split(SEPARATOR)
        self._codes, shapes = shapes_of(joined)
        self._shapes = list(map(read_shape, shapes))
        self.is_missing = self._each([shape.is_missing for shape in self._shapes])
        self.is_number = self._each([bool(shape.marks) for shape in self._shapes])
        # Such as 1,234, whose value depends on the mark.
        self.is_doubtful = self._each([len(s.marks) > 1 and s.has_mark for s in self._shapes])

    def _each(self, by_shape: list[bool] | list[int]) -> np.ndarray:
        return np.array(by_shape)[self._codes]

    def first(self, chosen: Mask) -> str:
        """Return the first of the chosen texts."""
        return self.texts[int(chosen.argmax())].strip()

    @property
    def are_numbers(self) -> bool:
        """Whether this is a column of numbers, in which any other text is a fault."""
        count = np.count_nonzero(self.is_number)
        return bool(count > 0 and 2 * count >= np.count_nonzero(~self.is_missing))

    @property
    def units(self) -> dict[str, Mask]:
        """Mark the texts that have each currency or unit."""
        names = dict.fromkeys(shape.unit for shape in self._shapes if shape.unit)
        return {name: self._each([s.unit == name for s in self._shapes]) for name in names}

    def fits(self, mark: str) -> Mask:
        """Mark the texts that are numbers with this decimal mark."""
        return self._each([mark in shape.marks for shape in self._shapes])

    def _digits(self, chosen: Mask) -> str:
        """Return the digits and marks of the chosen texts, joined."""
        starts = self._each([shape.start for shape in self._shapes])[chosen].tolist()
        stops = self._each([shape.stop for shape in self._shapes])[chosen].tolist()
        texts = self._plain if chosen.all() else np.asarray(self._plain, dtype=object)[chosen]
        return SEPARATOR.join([t[a:b] for t, a, b in zip(texts, starts, stops, strict=True)])

    def proven_mark(self) -> str | None:
        """Return the decimal mark that some text needs, as 12,5 and 0.123 do; the likelier one."""
        counts = {mark: np.count_nonzero(self.fits(mark)) for mark in MARKS}
        if min(counts.values()) < np.count_nonzero(self.is_number):
            return max(MARKS, key=counts.__getitem__)
        zero = re.search(f"{SEPARATOR}0([.,])", SEPARATOR + self._digits(self.is_doubtful))
        return zero[1] if zero else None

    def implied_mark(self) -> str | None:
        """Return the decimal mark that 987 beside 1,200 implies.

        Whoever writes three decimals there would not leave them out of 987, so they are thousands.
        """
        doubtful = self._digits(self.is_doubtful)
        marks = [mark for mark in MARKS if mark in doubtful]
        if len(marks) != 1 or f"0{SEPARATOR}" not in doubtful + SEPARATOR:
            return None
        plain = self._digits(self.is_number & ~self.is_doubtful).split(SEPARATOR)
        are_small = all(len(text) <= 3 for text in plain)
        return OTHER_MARK[marks[0]] if are_small and any(t.strip("0") for t in plain) else None

    def values(self, mark: str) -> Floats:
        """Return the numbers, and NaN for any other text."""
        signs = self._each([shape.sign for shape in self._shapes])
        fits, values = self.fits(mark) & (signs != 0), np.where(signs == 0, 0, np.nan)
        if fits.any():
            digits = self._digits(fits)
            for grouping in (OTHER_MARK[mark], " ", "'"):
                digits = digits.replace(grouping, "")
            values[fits] = np.array(digits.replace(mark, ".").split(SEPARATOR), dtype=float)
        return values * signs


def meaning(text: str, mark: str) -> str:
    """Return what a text means with a decimal mark, for a message."""
    return f"{NumberTexts([text]).values(mark)[0]:.15g}"
