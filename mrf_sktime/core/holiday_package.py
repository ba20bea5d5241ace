"""Opening the calendars of the holidays package by their codes."""

from difflib import get_close_matches
from typing import Any

MOST_SUGGESTIONS = 5


def open_calendar(code: str) -> Any:
    """Return the package's calendar for a country or a market, such as "DE" or "US-IL"."""
    import holidays

    supported = {**holidays.list_supported_financial(), **holidays.list_supported_countries()}
    country, _, region = code.strip().replace("_", "-").partition("-")
    country = country.upper()
    if country not in supported:
        raise ValueError(
            f"holidays={code!r} is no known country{_suggest(_near_countries(code))} Use an ISO "
            'code such as "DE" or "US-IL"; holidays.list_supported_countries() has them all'
        )
    regions = {code.upper(): code for code in supported[country]}
    kind = getattr(holidays, country)
    try:
        plain = kind(subdiv=regions.get(region.upper(), region) or None)
    except NotImplementedError:
        near = get_close_matches(region.upper(), regions, cutoff=0.5)
        raise ValueError(
            f"holidays={code!r} names no known region"
            f"{_suggest([f'{country}-{regions[key]}' for key in near])} "
            f"{country} has {', '.join(regions.values()) or 'none'}"
        ) from None
    # Names would follow the machine's locale, and a saved model knows its holidays by them.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return kind(subdiv=plain.subdiv, language=language)


def _near_countries(code: str) -> list[str]:
    """Return the codes of the countries whose code or name is like some text."""
    from holidays.registry import COUNTRIES

    codes = {code.upper(): names[1] for names in COUNTRIES.values() for code in names[:2]}
    codes["UK"] = "GB"  # the package takes it, but its registry does not list it
    text = code.upper().replace(" ", "").partition("-")[0]
    near = [key for key in codes if len(text) > 2 and key.startswith(text)]
    near = near or get_close_matches(text, codes, n=len(codes), cutoff=0.5)
    near.sort(key=lambda key: key[0] != text[0])  # a slip is rarely in the first letter
    return list(dict.fromkeys(codes[key] for key in near))[:MOST_SUGGESTIONS]


def _suggest(codes: list[str]) -> str:
    return f"; did you mean {' or '.join(map(repr, codes))}?" if codes else "."
