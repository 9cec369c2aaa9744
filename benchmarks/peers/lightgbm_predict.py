"""The seconds that mlforecast's predict takes with LightGBM: lightgbm_predict.py FRAME.csv HORIZON LAGS"""

import json
import sys
from timeit import repeat

import lightgbm
import pandas as pd
from mlforecast import MLForecast

frame = pd.read_csv(sys.argv[1], parse_dates=["ds"])
horizon = int(sys.argv[2])
lags = int(sys.argv[3])
model = MLForecast([lightgbm.LGBMRegressor(verbosity=-1)], "D", range(1, lags + 1), date_features=["dayofweek"])
model.fit(frame)
jobs = {
    "mlforecast, given the frame": lambda: model.predict(horizon, new_df=frame),
    "mlforecast, on its stored history": lambda: model.predict(horizon),
}
print(json.dumps({name: min(repeat(job, number=1, repeat=7)) for name, job in jobs.items()}))
