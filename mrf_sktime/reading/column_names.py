"""What the name of a column suggests, in the commonest languages of exports."""

import re
from typing import Any

from mrf_sktime.reading.raw_table import plain_name

DATES = (
    "ds|dt|date|datetime|timestamp|time|day|datum|tag|zeit|zeitstempel|fecha|dia|día|data|jour"
    "|dato|дата|日付|日期|날짜"
)
PARTS = {
    "year": "((fiscal|financial|school|calendar|iso|mmwr|epi) )?year|yr|yyyy|jahr|année|annee|año"
    "|ano|anno|jaar",
    "quarter": "(fiscal )?quarter|qtr|quartal|trimestre",
    "month": "month|monat|mois|mes|mês|mese|maand",
    "week": "((fiscal|calendar|iso|mmwr|epi) ?)?week( of year)?|wk|woche|kw|semaine|semana"
    "|settimana",
    "day": "day( of month)?|tag|jour|dia|día|giorno|dag",
    "day of year": "day ?of ?(the )?year|doy|[jy] ?day|julian day",
    "weekday": "(iso ?)?week ?day|day ?of ?week|dow|wochentag",
    "hour": "((start|local|delivery|trading) )?(hour|hr|time)( (ending|end|beginning|of day))?"
    "|hhmm|stunde|zeit|uhrzeit|heure|hora|ora|uur|tijd",
    "period": "((settlement|trading|delivery) ?)?(period|interval|slot)|half ?hour|sp",
    "minute": "minute",
    "second": "second",
}
# These mean other things too, so the cells must bear them out.
SHORT_PARTS = {
    "year": "y|yy|fy",
    "quarter": "q",
    "month": "m|mm|mo|mon|mth|mnth",
    "week": "w|ww",
    "day": "d|dd|dy|da",
    "hour": "h|hh|he",
}
AFTER = {"hour": ("minute", "mm|mn|mi|min"), "minute": ("second", "ss|sec")}
PREFIXES = SHORT_PARTS | {"hour": "h|he", "period": "p|hh", "step": "t|step|v|f"}
OF_AMOUNTS = {"per", "to", "ahead", "by"}  # as in "Sales per day"
LONGEST_NAME = 200  # characters; only so many are read
STARTS = {"start", "begin", "from", "von", "beginn", "début", "inicio", "van"}
ENDS = {"end", "to", "until", "bis", "ende", "fin", "tot"}
FILLERS = (
    "id",
    "no",
    "nr",
    "num",
    "nth",
    "number",
    "index",
    "utc",
    "gmt",
    "cet",
    "lst",
    "est",
    "cst",
)
COUNTS = "t|step|period|periode|période|yyyymm|yyyymmdd|yearmonth|yearweek|fy"
TOTAL = re.compile(
    r"(grand |sub[- ]?)?(totals?|totale|totaal|sums?|summa|suma|итого|всего|合計|合计|总计|합계)"
    r"|\w*summe|(ins)?gesamt\w*|ergebnis|annual|avg|average|mean|mittelwert|durchschnitt"
)


def _words(name: Any) -> list[str]:
    """Split a name such as "OrderDate" or "week_start (UTC)"."""
    text = str(name)[:LONGEST_NAME]
    return re.findall(r"[^\W\d_]+", plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def is_just_date(name: Any) -> bool:
    """Tell whether a name says date or time, and nothing else."""
    return bool(re.fullmatch(DATES, "".join(_words(name))))


def is_like_date(name: Any) -> bool:
    """Tell whether a name, such as "order date" or "week", suggests dates."""
    pattern = rf"{DATES}|\w+datum|(?!up|candi)\w+date|{PARTS['month']}|{PARTS['week']}|period|doy"
    words = _words(name)
    return any(re.fullmatch(pattern, word) for word in words) and not OF_AMOUNTS & set(words)


def names_dates(name: Any) -> bool:
    """Tell whether a name is surely that of dates, as "Order date" is and "Peak day" is not."""
    has_word = any(re.search("date|datum|timestamp|fecha|ending", word) for word in _words(name))
    return is_like_time(name) or (has_word and is_like_date(name))


def is_like_time(name: Any) -> bool:
    """Tell whether a name, such as "step" or "year", suggests a count of time and nothing else."""
    words = [word for word in _words(name) if word not in FILLERS]
    is_count = words and all(re.fullmatch(f"{DATES}|{COUNTS}", w) or part_of_date(w) for w in words)
    return bool(is_count or part_of_date(name))


def are_start_and_end(first: Any, second: Any) -> bool:
    """Tell whether two names are those of the ends of a span, as "Date from" and "Date to" are."""
    return bool(STARTS & set(_words(first)) and ENDS & set(_words(second)))


def _part_named(name: Any, patterns: dict[str, str]) -> str | None:
    text = " ".join(word for word in _words(name) if word not in FILLERS)
    return next((part for part, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def part_of_date(name: Any) -> str | None:
    """Return the part of a stamp that a name stands for, such as "year" or "hour"."""
    return _part_named(name, PARTS)


def goes_round(name: Any) -> bool:
    """Tell whether a name is that of a place within a cycle, as "weekday" is, and of no count."""
    is_cyclic = part_of_date(name) in ("weekday", "day of year", "period", "second")
    return is_cyclic and not re.fullmatch(COUNTS, " ".join(_words(name)))


def part_of_short_name(name: Any, before: str | None) -> str | None:
    """Return the part that a name such as "mm" may stand for, in the column after another part."""
    if any(map(str.isdigit, str(name))):
        return None
    return _part_named(name, dict([AFTER[before]] if before in AFTER else []) | SHORT_PARTS)


def part_of_prefix(word: str) -> str | None:
    """Return what the numbers count in names such as "H1" or "d_1"."""
    return _part_named(word, PREFIXES)


def is_total(cell: Any) -> bool:
    """Tell whether a cell labels a total, as "Total", "Grand total:" or "Sum of March" do."""
    return isinstance(cell, str) and any(TOTAL.fullmatch(word) for word in _words(cell))
