"""Two BentoML services with Sparecast's settings: one that does nothing, and one around mlforecast with LightGBM."""

import json
import os

import bentoml
from starlette.responses import JSONResponse, Response

SETTINGS = json.loads(os.environ["SETTINGS"])


@bentoml.service(**SETTINGS)
class Empty:
    @bentoml.api
    async def forecast(self) -> dict:
        return Response(b"{}", media_type="application/json")  # quicker than a dict


@bentoml.service(**SETTINGS)
class Peer:
    def __init__(self) -> None:
        import lightgbm
        import pandas as pd
        from mlforecast import MLForecast

        self.pd = pd
        frame = pd.read_csv(os.environ["TIDY"], parse_dates=["ds"])
        learner = lightgbm.LGBMRegressor(n_jobs=1, verbosity=-1)
        self.model = MLForecast([learner], freq="D", lags=range(1, 15), date_features=["dayofweek", "day"]).fit(frame)

    @bentoml.api
    async def forecast(self, series: str, history: list[float], time: str) -> dict:
        days = self.pd.date_range(end=time, periods=len(history))
        frame = self.pd.DataFrame({"unique_id": series, "ds": days, "y": history})
        return JSONResponse({"values": self.model.predict(1, new_df=frame)["LGBMRegressor"].tolist()})
