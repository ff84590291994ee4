"""The parts of a written time, one text at a time: date, clock and zone."""

import datetime
import re
from functools import lru_cache

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NAT = -(2**63)  # stands for a time that cannot be read
YEARS = range(1680, 2250)  # what nanoseconds since 1970 can hold, with room to spare

_ENGLISH = "january february march april may june july august september october november december"
MONTHS = {
    name[:length]: month for month, name in enumerate(_ENGLISH.split(), 1) for length in (3, 4, len(name))
} | {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_FILLERS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|[年月日]|\bat\b")
_OFFSETS = {"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_OFFSETS |= {"PST": -8, "PDT": -7, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "HKT": 8}

# These patterns serve both Python and Polars. The rewrites bring rarer forms to a date, a space and a clock.
_DATE = r"^(\d{8}|\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4})"
REWRITES = (
    (r"^(.*\d:\d\d) [-–] .*\d:\d\d.*$", r"\1"),  # an interval is read by its start
    (_DATE + r"[T _-]?(\d\d)(\d\d)(\d\d)(?:[.,]?(\d{3,9}))?(\D.*)?$", r"\1 \2:\3:\4.\5\6"),
    (_DATE + r"[T _-]?(\d\d)(\d\d)(Z| UTC| ?[+-].*)?$", r"\1 \2:\3\4"),
    (r"^(\d{8}[T ]?|\d{4}-\d\d-\d\d[T ])(\d\d)$", r"\1 \2:00"),
    (r"^(\S{8,10}) (\d\d?)[.h](\d\d)(?:(\.)(\d\d))?$", r"\1 \2:\3\4\5"),
    (r"^(.*[A-Za-z] +\d\d?) (\d\d:\d\d:\d\d)( [A-Z]+)? (\d{4})$", r"\1 \4 \2\3"),
)
CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?:[:.](?P<second>\d\d?)(?:[.,:](?P<fraction>\d*))?)?)?"
    r"(?:[\s-]*(?P<half>[AaPp])\.?[Mm]\.?)?"
)
_CLOCK = r"\d\d?:\d\d?(?:[:.]\d\d?(?:[.,:]\d*)?)?(?:\s*[AaPp]\.?[Mm]\.?)?|\d\d?[\s-]?[AaPp][Mm]"
_ZONE = r"(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,5}|z|[A-Za-z]+/[A-Za-z_/]+"
STAMP = rf"^(?P<date>.*?)(?:(?:^|[\sT_,:t-]\s*)(?P<clock>{_CLOCK})\s*(?P<zone>{_ZONE})?(?: ?[(\[].*| UTC)?)?$"
DAY_ZERO = r"^\s*(1899-12-3[01]|19[07]0-01-01)[ T]"  # the dates that programs put before a bare clock
NUMERIC_DATE = r"^(?:[A-Za-z]{3,9},? )?(\d\d?)([-/. ]) ?(\d\d?)[-/. ] ?(\d{4}|\d\d)(?:\D|$)"
_REWRITES, _STAMP = [(re.compile(old), new) for old, new in REWRITES], re.compile(STAMP, re.S)


def split_stamp(text: str) -> tuple[str, str, str]:
    """The date, clock and zone as written; any may be empty."""
    for old, new in _REWRITES:
        text = old.sub(new, text)
    found = _STAMP.match(text)
    return (found["date"], found["clock"] or "", found["zone"] or "") if found else (text, "", "")


def _year(text: str) -> int:
    return int(text) + (0 if len(text) != 2 else 2000 if int(text) < 69 else 1900)


def _fields(text: str, dayfirst: bool) -> tuple[int, int, int] | None:
    text = _FILLERS.sub(" ", text.lower()).strip(" ,t")
    if found := re.fullmatch(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1
    if found := re.fullmatch(r"(\d{4})(?:m(\d\d?)|(\d\d)(\d\d)?)?", text):
        return int(found[1]), int(found[2] or found[3] or 1), int(found[4] or 1)
    if not re.fullmatch(r"[^\W_]+([-/., ]+[^\W_]+){0,2}\.?", text):
        return None
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    sizes = [len(each) for each in numbers]
    if words:
        if len(words) > 1 or words[0] not in MONTHS or len(numbers) not in (1, 2):
            return None
        year, *day = numbers if sizes[0] == 4 else numbers[::-1]
        whole = len(year) == 4 or (len(year) == 2 and (day or "-" in text))
        return (_year(year), MONTHS[words[0]], int(day[0]) if day else 1) if whole else None
    if sizes[0] == 4 and len(sizes) > 1 and max(sizes[1:]) <= 2:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]) if len(sizes) == 3 else 1
    if len(sizes) == 2 and sizes[0] <= 2 and sizes[1] == 4:
        return int(numbers[1]), int(numbers[0]), 1
    if len(sizes) == 3 and max(sizes[:2]) <= 2 and sizes[2] in (2, 4):
        return _year(numbers[2]), int(numbers[dayfirst]), int(numbers[not dayfirst])
    return None


@lru_cache(maxsize=2**16)
def read_date(text: str, dayfirst: bool = False) -> int | None:
    """Midnight of a date, month, quarter or year, in nanoseconds."""
    fields = _fields(text, dayfirst) if len(text) < 50 else None
    try:
        return (datetime.date(*fields).toordinal() - 719_163) * DAY if fields and fields[0] in YEARS else None
    except (ValueError, OverflowError):
        return None


def read_offset(zone: str) -> int | None:
    """Nanoseconds ahead of UTC, if the text says so beyond doubt."""
    zone = zone.strip().upper()
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", zone):
        return int(found[1] + "60") * (60 * int(found[2]) + int(found[3] or 0)) * SECOND
    return _OFFSETS[zone] * HOUR if zone in _OFFSETS else None


def time_kind(text: str) -> str | None:
    """Whether a text is a "stamp", a "date" or a "clock". A stamp at midnight, with no zone, is a date."""
    date, clock, zone = split_stamp(text)
    if not date:
        return "clock" if clock else None
    if read_date(date) is None and read_date(date, True) is None:
        return None
    return "stamp" if zone or clock.strip("0:.") else "date"
