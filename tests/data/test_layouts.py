"""Each kind of layout in other shapes than those of tests/cases, and files that only look like one.

The values are made up. The shapes are those of real exports.
"""

import numpy as np
import pandas as pd
import pytest
from known_series import difference, workbook

from sparecast.data.options import ReadOptions
from sparecast.data.read import read

YEARS, STEPS = pd.RangeIndex(1990, 2024), pd.RangeIndex(1, 61)
MONTHS = pd.date_range("2016-01", "2023-12", freq="MS")
QUARTERS = pd.date_range("2014-01", "2023-12", freq="QS")
DAYS = pd.date_range("2024-01-22", periods=45)
HOURS = pd.date_range("2024-01-15", periods=72, freq="h")
MONTH_NAMES = list(MONTHS[:12].strftime("%b"))
PLACES = ["Aland", "Beland", "Celand"]
FILES = {}


def made_up(times, names=PLACES, holes=()):
    """Values with one decimal. `holes` are the rows at which the last series is missing."""
    values = np.random.default_rng(len(times)).uniform(20, 90, (len(times), len(names))).round(1)
    values[list(holes), -1] = np.nan
    return pd.DataFrame(values, times, names)


def cells(values, missing="", flags=("",), style="{}"):
    """Every seventh value has one of the `flags`."""
    return [
        missing if np.isnan(value) else style.format(value) + (flags[at // 7 % len(flags)] if at % 7 == 3 else "")
        for at, value in enumerate(values)
    ]


def lines(rows, delimiter=",", width=0):
    return "".join(delimiter.join(str(cell).rjust(width) for cell in row) + "\n" for row in rows)


def down(truth, time_style, **spelling):
    """A row for each time. A bar in `time_style` splits the time over columns."""
    labels = (format(time, time_style).split("|") for time in truth.index)
    columns = (cells(values, **spelling) for _, values in truth.items())
    return [[*label, *row] for label, *row in zip(labels, *columns, strict=True)]


def across(truth, labels, **spelling):
    """A row for each series, after the cells of `labels`. These may hold its {name} and a {number}."""
    return [
        [*labels.format(name=name, number=41 + 7 * at * at).split("|"), *cells(values, **spelling)]
        for at, (name, values) in enumerate(truth.items())
    ]


def by_year(values, width=12, summaries=0, **spelling):
    rows = zip(values.index.year[::width], values.to_numpy().reshape(-1, width), strict=True)
    return [[year, *cells([*row, *[row.mean().round(1)] * summaries], **spelling)] for year, row in rows]


def by_period(truth, style="%Y-%m-%d"):
    times = truth.index
    periods = (times - times.normalize()) // (times[1] - times[0]) + 1
    n_parts = style.count("|") + 1
    return [[*row[:n_parts], at, *row[n_parts:]] for row, at in zip(down(truth, style), periods, strict=True)]


def four_days(start, zone, freq="30min"):
    return pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=4), freq=freq, tz=zone, inclusive="left")


def add(name, content, truth, ids="equal", **options):
    """`content` is text, bytes, or rows to be separated by commas."""
    content = lines(content) if isinstance(content, list) else content
    content = content.encode() if isinstance(content, str) else content
    FILES[name] = (content, truth, "any" if truth.shape[1] == 1 else ids, options)


def time_across_the_columns():
    # name: (times, their labels, the names before them, the cells before the values)
    shapes = {
        "numbered days": (STEPS, [f"d_{at}" for at in STEPS], "id,dept_id,state_id", "{name}|FOODS_1|CA"),
        "later numbered days": (STEPS + 900, [f"d_{at + 900}" for at in STEPS], "id", "{name}"),
        "V1 names the series": (STEPS + 1, [f"V{at + 1}" for at in STEPS], "V1", "{name}"),
        "Y and a year": (YEARS, [f"Y{at}" for at in YEARS], "Area Code,Area,Item,Unit", "{number}|{name}|Wheat|t"),
        "years with codes": (YEARS, [f"{at} [YR{at}]" for at in YEARS], "Country Name,Series Name", "{name}|Exports"),
        "short dates after a position": (
            DAYS, [f"{at.month}/{at.day}/{at:%y}" for at in DAYS], "Province/State,Country/Region,Lat,Long",
            "|{name}|{number}.5|-{number}.25",
        ),
        "month ends after a rank": (
            ends := MONTHS + pd.offsets.MonthEnd(), ends.strftime("%Y-%m-%d"), "SizeRank,RegionName,RegionType",
            "{number}|{name}|msa",
        ),
        "days of a page": (DAYS, DAYS.strftime("%Y-%m-%d"), "Page", "{name}"),
        "quarters": (QUARTERS, [f"{at.year}-Q{at.quarter}" for at in QUARTERS], "Country,Scale", "{name}|Millions"),
    }  # fmt: skip
    for name, (times, labels, names, before) in shapes.items():
        truth = made_up(times, holes=[0, 1, 9])
        ids = "any" if "Code" in names else "contain" if "|" in before else "equal"  # a code is as good as a name
        add(name, [[names, *labels], *across(truth, before)], truth, ids)

    truth = made_up(STEPS + 1, holes=range(40, 60))
    rows = [[f"V{at}" for at in range(1, 62)], *across(truth, "{name}")]
    add("series of unequal length", [[f'"{cell}"' if cell else "" for cell in row] for row in rows], truth)

    truth = made_up(YEARS)
    rows = [
        ["Country Name", "Country Code", "Indicator Name", *YEARS, 2024],
        *([*row, ""] for row in across(truth, "{name}|C{number}|Exports, total")),
        ["Nowhere", "NOW", "Exports, total", *[""] * (len(YEARS) + 1)],
    ]
    top = '"Data Source","Made-up Indicators",\n\n"Last Updated Date","2025-01-17",\n\n'
    add("an empty year and series", top + lines([*(f'"{c}"' for c in row), ""] for row in rows), truth, "any")

    rows = [["Area", *(f"Y{year}{end}" for year in YEARS for end in ("", "F"))]]
    add("a flag column after each year", rows + across(truth, "{name}", style="{},A"), truth)

    truth = made_up(MONTHS)
    top = '"Price index, monthly 1 2"\n"Frequency: Monthly"\n"Release date: 2024-01-16"\n""\n\n'
    rows = [["Geography", "Dland", *[""] * 95], ["Products 3", *MONTHS.strftime("%B %Y")], ["", "2002=100", *[""] * 95]]
    bottom = '\n\nFootnotes:\n1,"See <a href="notes">the notes</a>, too."\n2,"Revised."\n\n"How to cite: Table 1"\n'
    add("a row of units and footnotes", top + lines(rows + across(truth, "{name}")) + bottom, truth)

    spelling = {"missing": ": ", "flags": ("p", "b", "ep"), "style": "{} "}
    for name, times, labels, corner, order in [
        ("newest month first", MONTHS, MONTHS.strftime("%YM%m "), r"unit,s_adj,geo\time", -1),
        ("ids joined by commas", YEARS, [f"{year} " for year in YEARS], r"freq,unit,geo\TIME_PERIOD", 1),
    ]:
        truth = made_up(times, holes=[0, 5, -1])
        rows = [[corner, *labels[::order]], *across(truth[::order], "A,PC,{name}", **spelling)]
        add(name, lines(rows, "\t").replace(": \t", ": c\t", 1), truth, "contain")


def rows_of_years_or_months():
    truth = made_up(MONTHS, ["y"], holes=[-3, -2, -1])
    rows = [["Year", *MONTH_NAMES, "J-D", "D-N", "DJF", "MAM"], *by_year(truth.y, summaries=4, missing="***")]
    add("months and seasons", "Land and sea: means\n" + lines(rows), truth)
    add("months with the header repeated", [*rows[:5], rows[0], *rows[5:]], truth)
    add("months, newest year first", [rows[0], *rows[:0:-1]], truth)

    rows = [["Year", *MONTH_NAMES, "HALF1", "HALF2"], *by_year(truth.y, summaries=2, flags=["(P)"])]
    add("months and halves", "Series Id:,XX00\nBase Period:,1982-84=100\nYears:,2016 to 2023\n\n" + lines(rows), truth)

    rows = [["year", *map(str.lower, MONTH_NAMES), "win", "ann"], *by_year(truth.y, summaries=2)]
    rows[-1][-2] = 41.5  # blanks alone say that this is not October's
    top = "Areal series, starting in 2016\nSeasons: Winter=Dec-Feb, Spring=Mar-May.\nLast updated 02-Oct-2023 09:30\n"
    add("aligned months with blanks", top + lines(rows, "", 7), truth)

    table = lines(by_year(truth.y, missing="-99.99"), "", 7)
    add("months with no header", f"   2016   2023\n{table}  -99.99\n  Made-up index, version 5\n", truth)

    truth = made_up(MONTHS)
    rows = [[name, *row] for name, values in truth.items() for row in by_year(values)]
    add("months of several stations", [["Station", "Year", *MONTH_NAMES], *rows], truth)

    truth = made_up(QUARTERS, ["y"])
    add("quarters of a year", [["Year,Q1,Q2,Q3,Q4,Annual"], *by_year(truth.y, 4, summaries=1)], truth)

    truth = made_up(pd.date_range("2023-01-01", "2024-06-30"), ["y"])
    months = truth.y.groupby([truth.index.year, truth.index.month])
    for name, style, filler in [("days of a month", "{}", ""), ("named days of a month", "Day{}", -9999)]:
        rows = [[*month, *values, *[filler] * (31 - len(values))] for month, values in months]
        add(name, [["Year", "Month", *map(style.format, range(1, 32))], *rows], truth)


def settlement_periods():
    for name, start, zone, freq, header in [
        ("46 periods", "2024-03-29", "Europe/London", "30min", "Settlement Date,Settlement Period"),
        ("50 periods", "2024-10-25", "Europe/London", "30min", "settlementDate,settlementPeriod"),
        ("50 periods on the first day", "2024-10-27", "Europe/London", "30min", "Date,SP"),
        ("50 trading periods", "2024-04-05", "Pacific/Auckland", "30min", "TradingDate,TradingPeriod"),
        ("23 hours", "2024-03-29", "Europe/Madrid", "h", "Date,Hour"),
        ("25 hours", "2024-10-25", "Europe/Madrid", "h", "Date,Period"),
        ("100 quarter hours", "2025-10-24", "Europe/Rome", "15min", "Date,Period"),
        ("48 periods and no zone", "2024-01-15", None, "30min", "SETTLEMENTDATE,PERIODID"),
    ]:
        truth = made_up(four_days(start, zone, freq), ["demand", "wind"])
        rows = [[header, *truth], *by_period(truth)]
        add(name, rows, truth.shift(freq="h") if header == "Date,Hour" else truth, timezone=zone)  # hour 1 is 01:00

    truth = made_up(four_days("2024-09-27", "Pacific/Auckland"))
    rows = [[*row[:2], name, row[2 + at]] for row in by_period(truth, "%d/%m/%Y") for at, name in enumerate(truth)]
    add(
        "periods of several nodes",
        [["Trading_date,Trading_period,Node,Price"], *rows],
        truth,
        timezone=str(truth.index.tz),
    )

    truth = made_up(HOURS, ["a", "b"])
    rows = [[*row, ""] for row in by_period(truth, "%Y|%m|%d")]
    add("periods with no header", f"PRICES;\n{lines(rows, ';')}*\n", truth.shift(freq="h"), "any")


def flags_after_numbers():
    truth = made_up(MONTHS, ["tmax", "rain", "sun"], holes=range(14))
    rows = down(truth, "%Y|%m", missing="---", flags="*#")
    rows = [
        ["yyyy", "mm", *truth],
        ["", "", "degC", "mm", "hours"],
        *rows[:-3],
        *([*r, " Provisional"] for r in rows[-3:]),
    ]
    top = "Sampleton\nLocation 1000E 2000N, Lat 50.1 Lon -1.2, 25m amsl\nA * marks an estimate, and a # a new sensor.\n"
    add("stars and hashes", top + lines(rows, "", 8) + "Site closed\n", truth)

    truth = made_up(DAYS, holes=[4])
    for flags in (["*", "**"], ["E", "A"], [" (p)", " (r)"], [" [x]"], ["†"], [" p", " e"]):
        add(f"the flag {flags[0].strip()}", [["date", *truth], *down(truth, "%Y-%m-%d", flags=flags)], truth)
    rows = [["Datum", *truth], *down(truth, "%d.%m.%Y", missing="...", flags=[" r"])]
    comma = [[day, *(cell if cell == "..." else cell.replace(".", ",") for cell in row)] for day, *row in rows]
    add("flags after decimal commas", lines(comma, ";"), truth)

    truth = made_up(DAYS, ["Max Temp (°C)", "Total Rain (mm)"], holes=[6])
    header = "Longitude (x),Station Name,Climate ID,Date/Time,Year,Month,Day,{},Max Temp Flag,{},Total Rain Flag"
    rows = down(truth, "-75.72|SAMPLETON|6100000|%Y-%m-%d|%Y|%m|%d", missing=",M", flags="ET", style="{},")
    add("a flag column after each value", [[header.format(*truth)], *rows], truth, "contain")

    truth = made_up(DAYS, ["Rainfall amount (millimetres)"])
    rows = down(truth, "ID0009|066000|%Y|%m|%d", style="{},Y")
    add(
        "a quality column",
        [["Product code,Station number,Year,Month,Day", *truth, "Quality"], *rows],
        truth,
    )


def several_steps_in_one_column():
    truth = made_up(MONTHS, ["y"])
    top = '"Title","Made-up index"\n"CDID","ZZ99"\n"Release date","17-04-2024"\n"Important notes",\n'
    years = [[year, 50.5 + year % 7] for year in range(2010, 2024)]
    quarterly = made_up(QUARTERS, ["y"])
    quarters = [[f"{time.year} Q{time.quarter}", value] for time, value in quarterly.y.items()]
    add("years, quarters, months", top + lines(years + quarters + down(truth, "%Y %b")).upper(), truth)
    add("years, quarters", top + lines(years + quarters), quarterly)

    truth = made_up(MONTHS)
    rows = [
        (name, year, month, value)
        for name, values in truth.items()
        for year, *row in by_year(values, summaries=1)
        for month, value in enumerate(row, 1)
    ]
    table = [[name, f"{year}{month:02}", value, "Made-up Btu"] for name, year, month, value in rows]
    add("month 13", [["MSN,YYYYMM,Value,Unit"], *table], truth)
    table = [[f"{name:12}", year, f"M{month:02}", f"{value:>9}", ""] for name, year, month, value in rows]
    add("period M13", lines([["series_id   ", "year", "period", "    value", "footnote_codes"], *table], "\t"), truth)


def legends_and_blocks():
    truth = made_up(MONTHS, ["Index", "Change"], holes=[0, 1])
    top = "Table: 00000-0002\nPrice index:;;;\nDland, months;;;\n;;Index;Change\n;;2015=100;in (%)\n"
    bottom = "2024;January;...;...\n__________\n© Made-up Office 2024\ncreated: 2024-01-21 / 20:00:51\n"
    add("no names over the times", top + lines(down(truth, "%Y|%B", missing=".", style="+{}"), ";") + bottom, truth)

    truth = made_up(pd.date_range("2023-01-01", periods=52, freq="7D"), ["tea: (Dland)", "jam: (Dland)"])
    table = "Category: All categories\n\n" + lines([["Week", *truth], *down(truth, "%Y-%m-%d")])
    add("a category line", table, truth)
    add("a ranking under the table", table + "\nRegion,tea\nAland,100\nBeland,71\nCeland,40\n", truth)

    truth = made_up(DAYS, ["Users", "Sessions"])
    top = "# ----------\n# All data\n# 20240122-20240306\n# ----------\n\nPage,Views\n/,900\n/shop,310\n,1210\n\n"
    rows = [["Day Index", *truth], *down(truth, "%m/%d/%y"), ["", *truth.sum().round(1)]]
    add("a ranking over the table", top + lines(rows), truth)
    blocks = (lines([["# Start date: 20240122"], ["Date", name], *down(truth[[name]], "%Y%m%d")]) for name in truth)
    add("a block for each measure", "\n".join(blocks), truth)

    def gauge(site, values):
        top = f"#\n# Data for site {site}\n#   A  Approved.\nagency_cd\tsite_no\tdatetime\t01_00060\t01_00060_cd\n"
        return (
            top
            + "5s\t15s\t20d\t14n\t10s\n"
            + lines(down(values, f"XX|{site}|%Y-%m-%d", style="{}\tA", flags=[":e"]), "\t")
        )

    truth = made_up(DAYS, ["01480000", "01481500"])
    add("a row of field widths", gauge("01480000", truth[["01480000"]]), truth[["01480000"]])
    add("a block for each gauge", "".join(gauge(site, truth[[site]]) for site in truth), truth, "contain")

    truth = made_up(HOURS, ["WSPD", "PRES", "ATMP"], holes=[3, 30])
    rows = [[*row, "MM"] for row in down(truth[::-1], "%Y %m %d %H %M", missing="MM")]
    top = "#YY  MM DD hh mm  WSPD  PRES  ATMP  TIDE\n#yr  mo dy hr mn   m/s   hPa  degC    ft\n"
    add("names and units in comments", top + lines(rows, "", 6), truth)

    truth = made_up(HOURS + pd.Timedelta("10min"), ["P", "G(i)", "T2m"])
    top = "Latitude (decimal degrees):\t45.000\nElevation (m):\t250\n\n\nSlope: 30 deg. \nSystem losses (%):\t14.0\n"
    bottom = "\nP: power (W)\nG(i): irradiance (W/m2)\nT2m: 2-m air temperature\n\n\n(c) Made-up Office, 2001-2024\n"
    add("a legend of the columns", top + lines([["time", *truth], *down(truth, "%Y%m%d:%H%M")]) + bottom, truth)


def workbooks():
    truth = made_up(YEARS, holes=[0, 1])
    typed = truth.astype(object).where(truth.notna(), ":")
    top = [["Extracted on 01/02/2024"], ["Dataset:", "Made-up rate"], []]
    legend = [[], ["Special value"], [":", "not available"], ["Available flags:"], ["p", "provisional"]]
    notes = [["Notes"], *([at, f"Note {at} says how a figure was made."] for at in range(1, 61))]
    tall = [["Year", *truth], *typed.itertuples()]
    flat = [["Country", *map(str, YEARS)], *typed.T.itertuples()]
    flagged = [
        ["TIME", *(cell for year in YEARS for cell in (str(year), ""))],
        ["GEO (Labels)"],
        *(
            [name, *(c for at, value in enumerate(row) for c in (value, "p" * (at % 9 == 4)))]
            for name, *row in flat[1:]
        ),
    ]
    countries = [["Country", "Region", "Last census"], *([name, "North", 2011 + at] for at, name in enumerate(truth))]
    for name, sheets in {
        "longer notes before the data": {"Notes": notes, "Table 1": top + tall},
        "a cover and contents": {"Cover": [["Made-up rate"]], "Contents": [["Table 1", "Rate"]], "Table 1": tall},
        "an empty first sheet": {"Sheet1": [], "Sheet2": tall},
        "metadata after the data": {"Data": top + flat, "Metadata - Countries": countries},
        "a legend under years across": {"Sheet 1": top + flat + legend},
        "unnamed flag columns": {"Summary": top, "Sheet 1": top + flagged + legend},
        "a table away from the corner": {"Sheet 1": [[], [], *(["", "", *row] for row in tall + legend)]},
    }.items():
        add(name, workbook(sheets), truth)


def orders_and_feeds():
    truth = made_up(DAYS, ["Total"])
    rows = [["Name,Financial Status,Total,Created at,Lineitem quantity,Lineitem name,Lineitem sku"]]
    for at, (day, total) in enumerate(truth.Total.items()):
        rows += [
            [f"#{1000 + 2 * at}", "paid", 12, f"{day:%Y-%m-%d} 00:05:10", 1, ["Tea", "Jam"][at * at % 7 % 2], "T1"],
            [f"#{1000 + 2 * at}", "", "", f"{day:%Y-%m-%d} 00:05:10", 2, "Gift card", ""],
            [f"#{1001 + 2 * at}", "pending", round(total - 12, 1), f"{day:%Y-%m-%d} 23:55:40", 1, "Jam", "J1"],
        ]
    by_day = {"freq": "1d", "agg": "sum"}
    add("order numbers that start with a hash", rows, truth, time=["Created at"], value=["Total"], **by_day)

    truth = made_up(DAYS)
    rows = [["Invoice,Product,InvoiceDate,Amount,Customer"]]
    for at, (day, *totals) in enumerate(truth.itertuples()):
        for name, total in zip(truth, totals, strict=True):
            rows += [[5000 + 2 * at, name, f"{day:%d/%m/%Y} 00:05", 5, 17 + at % 5]]
            rows += [[5001 + 2 * at, name, f"{day:%d/%m/%Y} 23:55", round(total - 5, 1), ""]]
    add("invoice lines by product", rows, truth, id=["Product"], value=["Amount"], **by_day)

    truth = made_up(HOURS.tz_localize("UTC"), ["field1", "field2"], holes=[5, 6])
    for name, status in [("a list in the status", '"12,13,14"'), ("words in the status", "restarted")]:
        rows = down(truth, "%Y-%m-%d %H:%M:%S UTC")
        rows = [[time, at, *row, "", "", status * (at > 60)] for at, (time, *row) in enumerate(rows, 1)]
        add(name, [["created_at,entry_id,field1,field2,field3,latitude,status"], *rows], truth)


def lookalikes():
    for name, times, columns in [
        ("sensors s_1 to s_40", DAYS, [f"s_{at}" for at in range(1, 41)]),
        ("more sensors than days", DAYS[:12], [f"s_{at}" for at in range(1, 41)]),
        ("detectors d1 to d30", DAYS, [f"d{at}" for at in range(1, 31)]),
        ("channels V1 to V28", HOURS, [f"V{at}" for at in range(1, 29)]),
        ("stores numbered like years", DAYS, [str(at) for at in range(2001, 2013)]),
        ("twelve numbered meters", HOURS, [str(at) for at in range(1, 13)]),
        ("people named like months", DAYS, ["Jan", "May", "April", "June"]),
        ("four flows Q1 to Q4", HOURS, ["Q1", "Q2", "Q3", "Q4"]),
        ("a wave's period", HOURS, ["Height", "Period"]),
    ]:
        truth = made_up(times, columns)
        add(name, [["date", *truth], *down(truth, "%Y-%m-%d" + " %H:%M" * (times is HOURS))], truth)

    truth = made_up(STEPS, [f"s_{at}" for at in range(1, 22)])
    add("sensors beside a step", [["step", *truth], *down(truth, "d")], truth)

    truth = made_up(YEARS, ["Denmark", "Mayotte", "Jordan", "Marshall Islands"])
    add("years beside countries", [["Year", *truth], *down(truth, "d")], truth)

    truth = made_up(DAYS, [str(at) for at in range(1, 49)])
    rows = [[f"{day:%Y-%m-%d}", store, value] for (day, store), value in truth.stack().items()]
    add("48 numbered stores", [["date,store,sales"], *rows], truth)

    truth = made_up(pd.date_range("2022-01-03", periods=60, freq="7D"), ["sales"])
    rows = [[*time.isocalendar()[:2], value] for time, value in truth.sales.items()]
    add("week 13 is no total", [["year,week,sales"], *rows], truth)

    truth = made_up(DAYS, ["power"])
    rows = [
        [f"{day:%Y-%m-%d}", f"{value / 1000:.4f} kW" if day.day == 3 else f"{value} W"]
        for day, value in truth.power.items()
    ]
    add("a unit is no flag", [["date,power"], *rows], truth)
    rows = [[f"{day:%Y-%m-%d}", f"{value / 10:.2f}E1" if day.day == 3 else value] for day, value in truth.power.items()]
    add("an exponent is no flag", [["date,power"], *rows], truth)

    rows = down(truth, "%Y-%m-%d")
    add("rows after a blank line are no footer", [["date,power"], *rows[:-2], [], *rows[-2:]], truth)


time_across_the_columns()
rows_of_years_or_months()
settlement_periods()
flags_after_numbers()
several_steps_in_one_column()
legends_and_blocks()
workbooks()
orders_and_feeds()
lookalikes()


@pytest.mark.parametrize("name", FILES)
def test_a_layout_gives_the_series_that_it_was_written_from(name, tmp_path):
    content, truth, ids, options = FILES[name]
    path = tmp_path / ("data.xlsx" if content.startswith(b"PK") else "data.csv")
    path.write_bytes(content)
    assert difference(read(path, ReadOptions(**options)), truth, ids) == ""
