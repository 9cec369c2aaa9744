"""Write known series in a random mix of layouts, headers, footers, flags and spellings.

A careful person could read each file in only one way. So a date in digits has a day after the 12th somewhere in its
column, and a number with a thousands separator also has one or two decimals.
"""

import csv
import io
import random
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from known_series import workbook

NAMES = ["north", "south", "harbour", "airport", "Zürich", "old town", "mill lane", "depot"]
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"]
HOURS = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]
TIME_STYLES = {
    "15min": HOURS,
    "h": HOURS,
    "D": DAYS,
    "7D": DAYS,
    "MS": ["%Y-%m", "%Y-%m-%d", "%b %Y", "%B %Y", "%YM%m", "%Y %b"],
    "QS": ["%YQ{}", "%Y-Q{}", "%Y Q{}", "Q{} %Y"],
}
HEADERS = {
    "title": [["Usage report"]],
    "titles": [["Usage by site"], ["All figures are as metered, and may be revised."], []],
    "metadata": [["Source", "Made-up Office"], ["Table", "AB-12"], ["Released", "2024-02-17"], ["Unit", "kWh"], []],
    "close metadata": [["Station:", "Sampleton"], ["Latitude:", "51.5"], ["Elevation:", "25"]],
    "comments": [["# Exported by logger 3"], ["#"], ["# Questions go to the help desk"]],
}
FOOTERS = {
    "source": [[], ["Source: Made-up Office, 2024"]],
    "close source": [["Source: Made-up Office"]],
    "legend": [[], ["Legend"], ["p", "provisional"], ["e", "estimated"], [":", "not available"]],
    "footnotes": [
        [],
        ["Footnotes:"],
        ["1", "Figures were revised in 2019."],
        ["2", "One site moved, and was renamed."],
    ],
    "rule": [["__________"], ["(c) Made-up Office 2024"], ["created: 2024-02-17 / 20:00:51"]],
    "comment": [["# End of export"]],
}
NOTES_SHEET = [["About these data"], [], ["Publisher", "Made-up Office"], ["Updated", "2024-02-17"], ["Unit", "kWh"]]


@dataclass
class Case:
    """A file as it is being written. `choices` records the mix, to show when the file is misread."""

    seed: int
    choices: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    ids: str = "equal"
    truth: pd.DataFrame = None
    content: bytes = b""

    def __post_init__(self):
        self.random, self.rng = random.Random(self.seed), np.random.default_rng(self.seed)
        self.kind = self.pick("kind", ["csv", "csv", "csv", "txt", "xlsx"])
        self.decimals = self.pick("decimals", [0, 1, 2])
        self.delimiter = self.pick("delimiter", ",,;\t|") if self.kind == "csv" else " "
        marks = [".", ".", ".", ","]
        marks += [".,", ",.", ", ", ".'"] if self.decimals and self.kind == "csv" else []
        self.marks = self.pick("marks", marks) if self.kind != "xlsx" else "."
        missing = ["NA", "n/a", "-", "---", ":", "..", "***", "NaN", "-9999"]
        self.missing = self.pick("missing", missing if self.kind == "txt" else [*missing, "", "", ""])
        flags = ["*", "#"] if self.kind == "txt" else ["*", " p", " e", " b", " (p)", "E"]
        self.flag = self.pick("flag", [""] * 2 * len(flags) + flags)

    def pick(self, what, among):
        self.choices[what] = self.random.choice(among)
        return self.choices[what]

    def pick_text(self, what, among):
        """Aligned text has no spaces within a cell."""
        return self.pick(what, [text for text in among if self.kind != "txt" or " " not in text])

    def times(self, freq, count=None):
        year, month = self.random.randint(2001, 2015), self.random.randint(1, 12)
        if freq == "year":
            return pd.RangeIndex(year - 30, year + self.random.randint(0, 8))
        start = pd.Timestamp(year, month, self.random.randint(13, 25))
        return pd.date_range(start, periods=count or self.random.randint(30, 60), freq=freq)

    def spell(self, times, freq):
        if freq == "year":
            return list(times)
        if self.kind == "xlsx" and freq != "QS" and self.pick("typed times", [True, False]):
            return list(times.to_pydatetime())
        style = self.pick_text("times", TIME_STYLES[freq])
        return [time.strftime(style).format(time.quarter) for time in times]

    def invent(self, times, fewest=1, most=4):
        """Make up the series, and return their cells, [times][series]."""
        names = [name for name in NAMES if self.kind != "txt" or " " not in name]
        names = self.random.sample(names, self.random.randint(fewest, most))
        level, spread = self.pick("level", [(0, 8), (60, 9), (400, 50), (45_000, 4_000)])
        values = self.rng.normal(level, spread, (len(times), len(names))).round(self.decimals) + 0.0
        values[1:-1][self.rng.random(values[1:-1].shape) < self.pick("holes", [0, 0.06])] = np.nan
        if len(names) > 1 and self.pick("late start", [False, False, True]):
            values[:4, -1] = np.nan
        self.truth = pd.DataFrame(values, times, names)
        self.ids = "any" if len(names) == 1 else "equal"
        return [[self.number(value, self.random.random() < 0.08) for value in row] for row in values]

    def number(self, value, flagged=False):
        if np.isnan(value):
            return self.missing
        flag = self.flag if flagged else ""
        if self.kind == "xlsx" and not flag:
            return round(float(value), self.decimals)
        return f"{value:,.{self.decimals}f}".translate({ord("."): self.marks[0], ord(","): self.marks[1:]}) + flag

    def table(self, header, rows, n_labels):
        """With a row of units or of totals, or newest first. The first `n_labels` columns hold no values."""
        n_values = len(header) - n_labels
        extra = self.pick("extra", ["", "", "units", "total", "newest first"])
        if extra == "units":
            return [header, [""] * n_labels + [self.pick("unit", ["kWh", "(kWh)", "[mm]"])] * n_values, *rows]
        if extra == "total":
            sums = self.truth.sum() if n_values == self.truth.shape[1] else [self.truth.sum().sum()]
            return [header, *rows, ["Total", *[""] * (n_labels - 1), *map(self.number, sums)]]
        return [header, *(rows[::-1] if extra else rows)]

    def with_times(self, names, labels, cells):
        rows = [[*label, *row] for label, row in zip(labels, cells, strict=True)]
        return self.table([*names, *self.truth], rows, len(names))


def wide(case):
    freq = case.pick("freq", [*TIME_STYLES, "year"])
    times = case.times(freq)
    name = "Year" if freq == "year" else case.pick("time name", ["date", "Time", "Period"])
    return case.with_times([name], zip(case.spell(times, freq)), case.invent(times))


def long(case):
    freq = case.pick("freq", [*TIME_STYLES, "year"])
    times = case.times(freq)
    cells, stamps = case.invent(times, fewest=2), case.spell(times, freq)
    places = [(row, column) for row in range(len(times)) for column in range(case.truth.shape[1])]
    if case.pick("by series", [True, False]):
        places.sort(key=lambda place: place[1])
    header = [case.pick("id name", ["site", "Region", "unique_id"]), "year" if freq == "year" else "date"]
    rows = [[case.truth.columns[column], stamps[row], cells[row][column]] for row, column in places]
    return case.table([*header, case.pick("value name", ["value", "Usage"])], rows, 2)


def _across(case, times, labels):
    columns = zip(*case.invent(times, fewest=2, most=6), strict=True)
    rows = [[name, *cells] for name, cells in zip(case.truth, columns, strict=True)]
    if case.pick("constant column", [True, False]):
        case.ids = "contain"
        return [["Site", "Measure", *labels], *([name, "usage", *cells] for name, *cells in rows)]
    return [["Site", *labels], *rows]


def date_columns(case):
    freq = case.pick("freq", ["D", "7D", "MS", "QS"])
    times = case.times(freq)
    return _across(case, times, case.spell(times, freq))


def year_columns(case):
    years, style = case.times("year"), case.pick_text("times", ["{}", "{}", "Y{}", "{0} [YR{0}]"])
    return _across(case, years, [style.format(year) for year in years])


def step_columns(case):
    steps = pd.RangeIndex(1, case.random.randint(35, 90))
    style = case.pick_text("times", ["d_{}", "t{}", "day {}", "Week {}"])
    steps = steps[:50] if style == "Week {}" else steps
    return _across(case, steps, [style.format(step) for step in steps])


def _folded(case, times, name, labels, parts, summary):
    """One series, with a row for each label and a column for each part."""
    cells, width = [cell for (cell,) in case.invent(times, most=1)], len(parts)
    rows = [[label, *cells[at * width : (at + 1) * width]] for at, label in enumerate(labels)]
    if not case.pick("summary column", [True, False]):
        return [[name, *parts], *rows]
    sums = np.nansum(case.truth.to_numpy().reshape(-1, width), axis=1)
    return [[name, *parts, summary], *([*row, case.number(total)] for row, total in zip(rows, sums, strict=True))]


def day_rows(case):
    days, per_day = case.times("D", case.random.randint(4, 9)), case.pick("per day", [24, 48])
    times = pd.date_range(days[0], periods=len(days) * per_day, freq=pd.Timedelta(days=1) / per_day)
    parts = times[:per_day].strftime(case.pick("times of day", ["%H:%M", "%H:%M:%S"]))
    return _folded(case, times, "Date", case.spell(days, "D"), parts, "Total")


def year_rows(case):
    years = case.times("year")[: case.random.randint(4, 20)]
    times = pd.date_range(str(years[0]), periods=12 * len(years), freq="MS")
    parts = map(case.pick("case", [str.title, str.upper]), times[:12].strftime(case.pick("months", ["%b", "%B"])))
    return _folded(case, times, "Year", years, list(parts), "Annual")


def split_time(case):
    freq, parts = case.pick(
        "parts",
        [
            ("MS", {"Year": "%Y", "Month": "%m"}),
            ("MS", {"year": "%Y", "month": "%B"}),
            ("QS", {"Year": "%Y", "Quarter": "Q{}"}),
            ("D", {"Year": "%Y", "Month": "%m", "Day": "%d"}),
            ("D", {"YEAR": "%Y", "DOY": "%j"}),
            ("h", {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"}),
            ("15min", {"Date": "%d.%m.%Y", "Time": "%H:%M"}),
        ],
    )
    times = case.times(freq)
    labels = [[time.strftime(style).format(time.quarter) for style in parts.values()] for time in times]
    labels = [[int(part) if part.isdigit() else part for part in label] for label in labels]
    return case.with_times(parts, labels, case.invent(times))


def settlement_periods(case):
    start = case.pick("start", ["2023-01-16", "2023-03-24", "2023-10-27"])
    zone = None if start == "2023-01-16" else "Europe/London"
    case.options["timezone"] = zone
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=4), freq="30min", tz=zone, inclusive="left")
    periods = (times - times.normalize()) // pd.Timedelta("30min") + 1
    names = case.pick_text("names", ["SETTLEMENT_DATE,SETTLEMENT_PERIOD", "Date,Period", "Trading date,Trading period"])
    labels = zip(case.spell(times.tz_localize(None).normalize(), "D"), periods, strict=True)
    return case.with_times(names.split(","), labels, case.invent(times, most=2))


def blocks(case):
    freq = case.pick("freq", ["h", "D", "MS"])
    times = case.times(freq)
    cells, stamps, rows = case.invent(times, fewest=2), case.spell(times, freq), []
    titled = case.pick("titled", [True, False])
    for at, name in enumerate(case.truth):
        rows += [[f"Site {name}"], ["date", "value"]] if titled else [["date", name]]
        rows += [*([stamp, row[at]] for stamp, row in zip(stamps, cells, strict=True)), []]
    case.ids = "contain"
    return rows[:-1]


LAYOUTS = [
    wide, long, date_columns, year_columns, step_columns, day_rows, year_rows, split_time, settlement_periods, blocks
]  # fmt: skip


def _aligned(above, table, below):
    rows = [[str(cell) for cell in row] for row in table]
    widths = [max(len(row[at]) for row in rows if len(row) > max(at, 1)) + 2 for at in range(max(map(len, rows)))]
    lines = ["".join(map(str.rjust, row, widths)) if len(row) > 1 else "".join(row) for row in rows]
    return "\n".join([*map(" ".join, above), *lines, *map(" ".join, below), ""])


def _delimited(case, rows):
    if case.pick("padded", [False, False, True]):  # as a spreadsheet saves it
        width = max(map(len, rows))
        rows = [[*row, *[""] * (width - len(row))] for row in rows]
    text, ending = io.StringIO(), case.pick("ending", ["\n", "\r\n"])
    quoting = csv.QUOTE_ALL if case.pick("all quoted", [False, False, True]) else csv.QUOTE_MINIMAL
    for row in rows:
        if row and str(row[0]).startswith("#"):
            text.write(row[0] + ending)
        else:
            csv.writer(text, delimiter=case.delimiter, lineterminator=ending, quoting=quoting).writerow(row)
    return text.getvalue()


def write(seed):
    """The case of this seed: its file's `content`, the `options` to read it with, and the `truth`."""
    case, layout = Case(seed), LAYOUTS[seed % len(LAYOUTS)]
    case.choices["layout"] = layout.__name__
    table = layout(case)
    above = HEADERS.get(case.pick("header", [*HEADERS, "", "", ""]), [])
    below = FOOTERS.get(case.pick("footer", [*FOOTERS, "", "", "", ""]), [])
    if case.kind == "xlsx":
        sheets = {"Notes": NOTES_SHEET} if case.pick("notes sheet", [True, False]) else {}
        case.content = workbook(sheets | {"Table 1": [*above, *table, *below]})
    else:
        text = _aligned(above, table, below) if case.kind == "txt" else _delimited(case, [*above, *table, *below])
        case.content = text.encode(case.pick("encoding", ["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return case
