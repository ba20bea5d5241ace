"""From a text file's bytes to UTF-8."""

import codecs
import re

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows saves, by region. Offering rarer encodings would only make the guess worse.
WESTERN, CENTRAL = "cp1252", "cp1250"
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gb18030", "cp949", "cp950"]
WESTERN_SIGNS = re.compile("[ -~€£¥°µ²³\xa0\u2013\u2019]*")
# In cp1250 the same bytes are letters, as in Wrocław and Łuków. Only "m²" ends a word with one.
SIGN_IN_WORD = re.compile(r"(?<=[A-Za-z])(?<![mMt])[²³]|[²³][A-Za-z]|[£¥][a-z]{3}")
WITHIN_WORD = re.compile(r"(?<=[^\W\d_])[^\x00-\x7f]|[^\x00-\x7f](?=[^\W\d_])")
FOREIGN_CELL = re.compile(rb"[^\x00-\x1f,;\"\x80-\xff]{0,40}[\x80-\xff][^\x00-\x1f,;\"]{0,80}")
FIRST_BYTES, EXAMINED_BYTES, EXAMINED_CELLS = 1000, 200_000, 300
ENOUGH_TEXT = 8  # the detector needs a few cells repeated so often, to judge their language


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Return the text as UTF-8 without a byte order mark, and a note if its letters are a guess."""
    notes: list[str] = []
    encoding = encoding or _evident_encoding(data)
    if encoding is None:
        try:
            data.isascii() or data.decode()
            return data.removeprefix(codecs.BOM_UTF8), notes
        except UnicodeDecodeError as error:
            nearby = data[max(0, error.start - FIRST_BYTES) :][:EXAMINED_BYTES]
            encoding, notes = _guess(list(dict.fromkeys(FOREIGN_CELL.findall(nearby))))
    try:
        return data.decode(encoding).encode().removeprefix(codecs.BOM_UTF8), notes
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; use one such as 'cp1252'") from None
    except UnicodeError as error:
        raise ValueError(
            f"the file is not in the encoding {encoding!r} ({error}); save it as UTF-8, "
            "or name its encoding with encoding="
        ) from None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:FIRST_BYTES]
    for place, encoding in enumerate(("utf-16-be", "utf-16-le")):  # half of a digit is zero
        if start[place::2].count(0) > len(start) / 4 > start[1 - place :: 2].count(0):
            return encoding
    return None


def _guess(cells: list[bytes]) -> tuple[str, list[str]]:
    """Guess from the cells that are not ASCII; the many digits round them would drown them out."""
    sample = b" ".join(cells[:EXAMINED_CELLS])
    western = sample.decode(WESTERN, errors="replace")
    if WESTERN_SIGNS.fullmatch(western) and not SIGN_IN_WORD.search(western):
        return WESTERN, []
    import charset_normalizer  # on first use, since few files need a guess

    matches = charset_normalizer.from_bytes(
        b" ".join([sample] * ENOUGH_TEXT), cp_isolation=CODE_PAGES, threshold=0.5
    )
    best, encoding = matches.best(), WESTERN
    if best is not None:
        equals = [m for m in matches if m.chaos <= best.chaos and m.coherence >= best.coherence]
        if not any(WESTERN in match.could_be_from_charset for match in equals):
            encoding = best.encoding
    if encoding == WESTERN and _n_broken_words(sample, CENTRAL) < _n_broken_words(sample, WESTERN):
        encoding = CENTRAL
    example = cells[0].decode(encoding, errors="replace")
    note = f"guessed encoding={encoding!r}, which gives {example!r}; if that is wrong, name another"
    return encoding, [note]


def _n_broken_words(sample: bytes, encoding: str) -> int:
    text = re.sub("m[²³]", "", sample.decode(encoding, errors="replace"))
    return sum(not sign.isalpha() and sign not in "£°" for sign in WITHIN_WORD.findall(text))
