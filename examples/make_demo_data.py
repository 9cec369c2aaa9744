"""Rebuild the demo's data from the ISLP wheel.

pip download --no-deps ISLP
python examples/make_demo_data.py islp-*.whl sparecast/workflows/demo_data/bikeshare.csv.gz
"""

import sys
import zipfile

import pandas as pd

WEATHER = {"clear": 1, "cloudy/misty": 2, "light rain/snow": 3, "heavy rain/snow": 4}


def main(wheel: str, output: str) -> None:
    with zipfile.ZipFile(wheel).open("ISLP/data/Bikeshare.csv") as file:
        source = pd.read_csv(file)
    source.index = pd.Timestamp("2011-01-01") + pd.to_timedelta((source["day"] - 1) * 24 + source["hr"], unit="h")
    hours = source.reindex(pd.date_range("2011-01-01", "2011-12-31 23:00", freq="h", name="time"))
    demo = hours[["casual", "registered"]].fillna(0).astype(int)
    demo["weather"] = hours["weathersit"].map(WEATHER).astype("Int64")
    demo[["temperature", "humidity", "wind"]] = hours[["temp", "hum", "windspeed"]]
    demo["working_day"] = hours["workingday"].groupby(hours.index.date).transform("max").astype(int)
    demo.to_csv(output, date_format="%Y-%m-%d %H:%M", compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    main(*sys.argv[1:])
