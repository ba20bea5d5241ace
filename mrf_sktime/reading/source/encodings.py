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
SIGN_IN_WORD = re.compile(r"(?<=[A-Za-z])(?<![mMt])[²³]|[²³ºª][A-Za-z]|[£¥][a-zà-ÿ]{3}")
# The letters beyond ASCII of each language. A few names are too little for the detector.
ALPHABETS = {
    WESTERN: ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúñüºª", "áàâãçéêíóôõúºª", "àèéìòù", "åäöé", "æøåé"),
    CENTRAL: ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
}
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
    fitting = (page for page in ALPHABETS if all(_is_spelt_in(cell, page) for cell in cells))
    encoding = next(fitting, None) or _detect(sample)
    example = cells[0].decode(encoding, errors="replace")
    note = f"guessed encoding={encoding!r}, which gives {example!r}; if that is wrong, name another"
    return encoding, [note]


def _is_spelt_in(cell: bytes, page: str) -> bool:
    """Tell whether a cell is mostly ASCII, with the other letters of one of a page's languages."""
    text = cell.decode(page, errors="replace")
    others = [sign for sign in text.lower() if not WESTERN_SIGNS.fullmatch(sign)]
    is_latin = len(others) <= 3 * len(re.findall("[A-Za-z]", text))
    fits = any(set(others) <= set(letters) for letters in ALPHABETS[page])
    return is_latin and fits and not SIGN_IN_WORD.search(text)


def _detect(sample: bytes) -> str:
    import charset_normalizer  # on first use, since few files need it

    matches = charset_normalizer.from_bytes(
        b" ".join([sample] * ENOUGH_TEXT), cp_isolation=CODE_PAGES, threshold=0.5
    )
    if (best := matches.best()) is None:
        return WESTERN
    equals = [m for m in matches if m.chaos <= best.chaos and m.coherence >= best.coherence]
    return WESTERN if any(WESTERN in m.could_be_from_charset for m in equals) else best.encoding
