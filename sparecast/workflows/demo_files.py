"""Made-up sales and load, for the manual's examples. Their last rows hold only the covariates that are known ahead."""

import numpy as np
import pandas as pd


def sales() -> pd.DataFrame:
    """Two items in two stores, for 300 days. A promotion adds half, and a store's busy spells last for weeks."""
    rng, days, parts = np.random.default_rng(0), pd.date_range("2024-01-01", periods=300 + 14), []
    week = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])[days.day_of_week]
    for store, size in (("north", 1.0), ("south", 1.6)):
        spells = np.exp(np.convolve(rng.normal(0, 0.04, len(days)), 0.95 ** np.arange(60))[: len(days)])
        for item, usual in (("coffee", 20), ("filters", 3)):
            promotion = (rng.random(len(days)) < 0.12).astype(int)
            sold = pd.Series(rng.poisson(size * usual * week * spells * (1 + promotion / 2))[:-14], dtype="Int64")
            parts.append(pd.DataFrame({"date": days, "store": store, "item": item, "promotion": promotion}))
            parts[-1].insert(3, "sold", sold)
    return pd.concat(parts)


def load() -> pd.DataFrame:
    """Twenty weeks of hours from April on. Load rises in the cold and in the heat."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-04-01", periods=24 * (140 + 1), freq="h")
    hours, daytime = np.arange(len(times)), np.sin(2 * np.pi * (times.hour.to_numpy() - 9) / 24)
    weather, drift = (np.interp(hours / span, hours, rng.normal(0, 1, len(hours))) for span in (48, 10))
    temperature = 10 + 12 * np.sin(hours / len(hours) * 2) + 4 * daytime + 3 * weather
    megawatts = 1000 + 150 * daytime - 120 * (times.day_of_week > 4) + 15 * drift + rng.normal(0, 8, len(hours))
    megawatts += 15 * np.maximum(15 - temperature, 0) + 30 * np.maximum(temperature - 20, 0)
    columns = {"time": pd.Series(times), "load": pd.Series(megawatts[:-24]), "temperature": pd.Series(temperature)}
    return pd.DataFrame(columns).round({"load": 1, "temperature": 1})
