"""Tables that have times in their header. A new layout is one file here, and one entry in `LAYOUTS`."""

from sparecast.data.layouts import (
    dates,
    days_of_month,
    hours_down,
    months,
    months_down,
    periods_of_day,
    quarters,
    steps,
    times_of_day,
)

ROWS = "rows"  # the usual table, with a time in each row and none in the header
LAYOUTS = {
    module.LAYOUT.name: module.LAYOUT
    for module in (dates, times_of_day, periods_of_day, months, quarters, days_of_month, hours_down, months_down, steps)
}
