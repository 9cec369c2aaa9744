"""A till export has no row, and so no word for its promotion, on a day with no sale."""

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import cli, fit

DAYS, AHEAD = 400, 14
OPTIONS = {"value": "sold", "future": "offer", "horizon": AHEAD, "absent": "zero", "deep": "none"}


def till(no_offer):
    """Eight items that sell 0.7 a day, and four times that on five days in forty. None is on offer at the end."""
    rng, days, items = np.random.default_rng(0), np.arange(DAYS + AHEAD), []
    for item in range(8):
        on_offer = ((days // 5 + item) % 8 == 0) & (days < DAYS - 14)
        sold = np.where(days < DAYS, rng.poisson(0.7 + 2.1 * on_offer), np.nan)
        rows = {"item": f"i{item}", "date": pd.date_range("2024-01-01", periods=len(days)), "sold": sold}
        items.append(pd.DataFrame(rows | {"offer": np.where(on_offer, "flyer", no_offer)})[sold != 0])
    return pd.concat(items)


@pytest.mark.parametrize("no_offer", ["none", "regular", ""])
def test_having_a_word_does_not_seem_to_raise_sales(no_offer):
    model = fit(sales := till(no_offer), **OPTIONS)
    assert model.predict(sales)["forecast"].mean() == pytest.approx(0.7, abs=0.12)
    planned = sales.assign(offer=sales["offer"].where(sales["sold"].notna(), "flyer"))
    assert model.predict(planned)["forecast"].mean() == pytest.approx(2.8, abs=0.5)


def test_a_word_that_is_not_known_ahead_is_not_taken_from_a_later_row():
    sales = till("regular").dropna()
    model = fit(sales, **OPTIONS | {"future": None, "past": "offer", "horizon": 1})
    cutoff = pd.Timestamp("2024-12-01")
    changed = sales.assign(offer=sales["offer"].where(sales["date"] <= cutoff, "flyer"))
    pd.testing.assert_frame_equal(*(model.predict(rows, cutoff=cutoff) for rows in (sales, changed)))


def test_a_held_value_keeps_its_word():
    rng, levels = np.random.default_rng(0), {"off": 0.0, "half": 10.0, "full": 30.0}
    modes = np.array(list(levels))[rng.integers(1, 3, 200).cumsum() % 3]
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(1, 8, 200).cumsum(), "h")
    log = pd.DataFrame({"time": times, "kw": [levels[mode] + rng.normal(0, 0.2) for mode in modes], "mode": modes})
    model = fit(log, value="kw", future="mode", horizon=3, absent="previous", freq="1h", deep="none")
    ahead = pd.DataFrame({"time": pd.date_range(times[-1], periods=4, freq="h")[1:], "mode": list(levels)})
    assert model.predict(pd.concat([log, ahead]))["forecast"].tolist() == pytest.approx([0, 10, 30], abs=2)


def test_an_item_with_no_rows_ahead_is_refused():
    model = fit(sales := till("regular"), **OPTIONS)
    with pytest.raises(sparecast.SparecastError, match="offer"):
        model.predict(sales[sales["sold"].notna() | (sales["item"] != "i3")])


def test_rows_ahead_do_not_hide_that_no_row_may_mean_zero(tmp_path):
    till("regular").to_csv(path := tmp_path / "till.csv", index=False)
    ran = cli("inspect", path, "--value", "sold", "--future", "offer")
    assert "--absent zero" in ran.out + ran.err
