"""The marks with which statistics offices qualify a number, or stand in for one."""

import re
from typing import NamedTuple

import numpy as np

from mrf_sktime.text.number_text import SUPERSCRIPTS, NumberTexts
from mrf_sktime.utils.arrays import Floats, Mask

# Provisional, estimated, revised and the like. "2 k" and "3 bn" are no flags, but other amounts.
LETTERS = re.compile(r"(?!bn|eur|usd|pcs|sec)[bcdefnprsuz]{1,3}|[EFPR]")
FLAG = rf"(?: ?[(\[][A-Za-z]{{1,4}}[)\]]| ?[*†‡]+|{SUPERSCRIPTS}| (?:{LETTERS.pattern})|[epr])"
FLAGGED = re.compile(rf"(?:[<>≤≥]=?)? ?(?P<number>[^<>]{{0,40}}?[\d%]){FLAG}{{0,3}}")
WITHHELD = re.compile(
    r"(:|\.\.+)( \w{1,3})?|[*…]+|x|[(\[][a-z]{1,4}[)\]]|n[./]?[demr]\.?|not [a-z ]{1,30}"
    r"|no (data|value|report|reading|record)s?|unavailable|suppressed|withheld|confidential"
    r"|tbd|keine (angabe|daten)|non disponible|sin datos",
    re.IGNORECASE,
)
GLANCE = 50  # so many cells show that a column is text


class Unmarked(NamedTuple):
    """A column's distinct texts with the marks taken off. A withheld number is ""."""

    texts: NumberTexts
    is_marked: Mask
    factors: Floats  # "<1" is half of 1, the middle of what it may be


def without_mark(text: str) -> str:
    """Return the number in a text such as "12.5 p" or "<1"; "" for ":"; and else the text."""
    found = FLAGGED.fullmatch(text)
    return found["number"] if found else "" if WITHHELD.fullmatch(text) else text


def unmarked(texts: NumberTexts, has_reals: bool) -> Unmarked | None:
    """Take the marks off a column of numbers; None if it has none, or is text after all."""
    suspects = ~(texts.is_number | texts.is_missing)
    for unit, has_unit in texts.units.items():
        suspects |= has_unit & bool(LETTERS.fullmatch(unit))
    places, given = np.flatnonzero(suspects), np.asarray(texts.texts, dtype=object)
    has_plain = has_reals or (texts.is_number & ~suspects).any()
    has_decimals = any(re.search(r"\d[.,]\d", text) for text in given[places[:GLANCE]])
    if not (len(places) and (has_plain or (has_decimals and len(texts.units) != 1))):
        return None
    if not texts.are_numbers and any(without_mark(text) == text for text in given[places[:GLANCE]]):
        return None
    plain, factors = given.copy(), np.ones(len(given))
    plain[places] = [without_mark(text) for text in given[places]]
    factors[places] = [0.5 if text[0] in "<≤" and "-" not in text else 1 for text in given[places]]
    found = NumberTexts(plain)
    if not (texts.are_numbers or (found.is_number | found.is_missing).all()):
        return None
    return Unmarked(found, plain != given, factors)
