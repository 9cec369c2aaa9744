"""The ways in which dates are written, as patterns that Python and RE2 both read.

Groups: y, m, d; `name` for a month in words; a and b where either could be the day; `quarter`; `week`; and the time
of day.
"""

import re

_MONTH_WORDS = (
    "january jan januar jän janv janvier ene enero gen gennaio",
    "february feb februar fév févr février febrero",
    "march mar mär märz mrz mars marzo mrt",
    "april apr avr avril abr abril",
    "may mai mayo mei mag",
    "june jun juni juin junio giu",
    "july jul juli juil juillet julio lug",
    "august aug août ago agosto",
    "september sep sept septembre septiembre set",
    "october oct okt oktober octobre octubre ott out",
    "november nov novembre noviembre",
    "december dec dez dezember déc décembre dic diciembre",
)
MONTHS = {word: number for number, spellings in enumerate(_MONTH_WORDS, 1) for word in spellings.split()}

ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
ZONE_HOURS |= {"EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
ZONE_HOURS |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}

AM_OR_PM = re.compile(r"([AaPp])\.? ?[Mm]\.?")
NEXT_DAY = "next day "  # before a time of day, if the row has the date of the day before

_SPACE = "[ \u00a0\u202f]"
MONTH_NAME = "|".join(sorted(MONTHS, key=len, reverse=True))
_NAME = rf"(?P<name>(?i:{MONTH_NAME}))\.?"
_WEEKDAY = r"(?:(?i:mo|tu|we|th|fr|sa|su|di|mi|do|so)[A-Za-z]{0,8}\.?,? )?"
_ZONE_AGAIN = r"(?: [A-Z]{3,4}|\[[\w/]+\]| \([\w ]+\))?"
_ZONE = rf"(?: ?\(?(?P<zone>(?:[A-Z]{{3,4}} ?)?[-+]\d{{1,2}}(?::?\d\d)?|[A-Z]{{3,4}}|[Zz])\)?{_ZONE_AGAIN})?"
_TIME = (
    r"(?P<hour>\d{1,2})(?:[:.h-](?P<minute>\d\d)(?:[:.-](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    rf"(?:{_SPACE}?(?P<half>[AaPp])\.? ?[Mm]\.?| Uhr)?"
)
_INTERVAL_END = r"(?: (?:-|–|to|bis) .*\d.*|/\d{4}-.*|/P\w+)?"
_AFTER = rf"(?:(?:[Tt_]|,? +(?:at )?){_TIME}{_ZONE})?{_INTERVAL_END}"
_YEAR, _DAY = r"(?P<y>\d{4}|\d\d)", r"(?P<d>\d{1,2})(?:st|nd|rd|th)?"

WORDY_PATTERNS = (
    rf"{_WEEKDAY}(?P<y>\d{{4}})(?:[-/.]|年)(?P<m>\d{{1,2}})(?:[-/.]|月)(?P<d>\d{{1,2}})日?{_AFTER}",
    rf"{_WEEKDAY}(?P<a>\d{{1,2}})(?:[-/]|\. ?)(?P<b>\d{{1,2}})(?:[-/]|\. ?){_YEAR}{_AFTER}",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_AFTER}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY},?[-/ ]{_YEAR}{_AFTER}",
    rf"(?P<y>\d{{4}})[-/ ]{_NAME}(?:[-/ ]{_DAY}{_AFTER})?",
    rf"{_NAME}[-/ ]{_YEAR}",
    r"(?P<y>[12]\d{3})(?:[-/]|[- ]?M)(?P<m>\d{1,2})",
    r"(?P<m>\d{1,2})[-/](?P<y>[12]\d{3})",
    r"(?P<y>\d{4})[-/ ]?[Qq](?P<quarter>[1-4])",
    r"[Qq](?P<quarter>[1-4])[-/ ]?(?P<y>\d{4})",
    r"(?P<y>\d{4})[- ]?W(?P<week>\d\d)",
    rf"(?P<y>[12]\d{{3}})(?P<m>\d\d)(?P<d>\d\d)[T :](?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d))?{_ZONE}",
)
# These could be plain numbers, so they are tried only on a column that is known to hold the time.
NUMERIC_PATTERNS = (
    r"(?P<y>[12]\d{3})(?P<m>\d\d)(?:(?P<d>\d\d)(?:(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?)?)?",
    r"(?P<m>0[1-9]|1[0-2])\.(?P<y>[12]\d{3})",
    r"(?P<y>[12]\d{3})\.(?P<m>0[1-9]|1[0-2])",
)
TIME_OF_DAY_ALONE = (
    rf"\d{{1,2}}(?::\d\d(?::\d\d(?:[.,]\d+)?)?|{_SPACE}?[AaPp][Mm])(?:{_SPACE}?[AaPp]\.?[Mm]\.?)?"
    r"(?: ?[-–+] ?\d{1,2}:\d\d(?::\d\d)?| ?Z| [A-Z]{3,4})?"
)
