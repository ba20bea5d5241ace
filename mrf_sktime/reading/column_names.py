"""What the name of a column suggests, in the commonest languages of exports."""

import re
from typing import Any

from mrf_sktime.reading.raw_table import plain_name

DATES = (
    "ds|dt|date|datetime|timestamp|time|day|datum|tag|zeit|zeitstempel|fecha|dia|día|data|jour"
    "|dato|дата|日付|日期|날짜"
)
PARTS = {
    "year": "year|yr|jahr|année|annee|año|ano|anno|jaar",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|monat|mois|mes|mês|mese|maand",
    "week": "week|woche|kw|semaine|semana|settimana",
    "day": "day|tag|jour|dia|día|giorno|dag",
    "hour": "hour|hr|time|hour ending|stunde|zeit|uhrzeit|heure|hora|ora|uur|tijd",
    "minute": "minute",
}
COUNTS = "t|step|period|periode|période|yyyymm|yyyymmdd|yearmonth|yearweek"
TOTAL = re.compile(
    r"(grand |sub[- ]?)?(totals?|totale|totaal|sums?|summa|suma|итого|всего|合計|合计|总计|합계)"
    r"|\w*summe|(ins)?gesamt\w*|ergebnis|average|mean|mittelwert|durchschnitt"
)


def _words(name: Any) -> list[str]:
    """Split a name such as "OrderDate" or "week_start (UTC)"."""
    return re.findall(r"[^\W\d_]+", plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))))


def is_just_date(name: Any) -> bool:
    """Tell whether a name says date or time, and nothing else."""
    return bool(re.fullmatch(DATES, "".join(_words(name))))


def is_like_date(name: Any) -> bool:
    """Tell whether a name, such as "order date" or "week", suggests dates."""
    pattern = rf"{DATES}|\w+datum|(?!up|candi)\w+date|{PARTS['month']}|{PARTS['week']}|period"
    return any(re.fullmatch(pattern, word) for word in _words(name))


def is_like_time(name: Any) -> bool:
    """Tell whether a name, such as "step" or "year", suggests a count of time and nothing else."""
    pattern = "|".join([DATES, COUNTS, *PARTS.values()])
    words = [word for word in _words(name) if word not in ("id", "no", "nr", "number", "index")]
    return bool(words) and all(re.fullmatch(pattern, word) for word in words)


def part_of_date(name: Any) -> str | None:
    """Return the part of a stamp that a name stands for, such as "year" or "hour"."""
    text = " ".join(_words(name))
    return next((part for part, pattern in PARTS.items() if re.fullmatch(pattern, text)), None)


def is_total(cell: Any) -> bool:
    """Tell whether a cell labels a total, as "Total", "Grand total:" or "Sum of March" do."""
    return isinstance(cell, str) and any(TOTAL.fullmatch(word) for word in _words(cell))
