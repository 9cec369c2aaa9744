"""The service's routes."""

import os
from typing import Any

import bentoml
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.forecaster import Forecaster
from sparecast.edge.results import json_fields
from sparecast.errors import SparecastError
from sparecast.serving.bodies import ForecastBody, ForecastManyBody
from sparecast.serving.guard import Guard, refusal
from sparecast.serving.store import bundle_path

_PUBLIC = (
    "format_version",
    "method",
    "series",
    "frequency",
    "lags",
    "horizon",
    "routes",
    "budget",
    "models",
    "metrics",
)


async def _model(request: Request) -> Response:
    service: Any = bentoml.get_current_service()
    manifest = service.engine.bundle.manifest
    time = "an integer step" if service.engine.clock.counts_steps else "ISO 8601"
    needs = {"history": manifest["lags"], "time": time if manifest["needs_time"] else None}
    return JSONResponse(
        {key: manifest[key] for key in _PUBLIC} | {"timezone": manifest["clock"]["timezone"], "needs": needs}
    )


@bentoml.asgi_app(Starlette(routes=[Route("/model", _model)]))
@bentoml.service(
    name="sparecast",
    workers=int(os.environ.get("SPARECAST_WORKERS", "1")),
    http={"host": "127.0.0.1"},
    logging={"access": {"enabled": False}},
)
class Sparecast:
    """Time-series forecasts from a Sparecast bundle."""

    @bentoml.on_deployment
    def check_bundle() -> None:
        """Runs before the workers start. A worker that fails to start would be started again for ever."""
        Engine(Bundle.read(bundle_path()))

    def __init__(self) -> None:
        self.engine = Engine(Bundle.read(bundle_path()))
        self.forecaster = Forecaster(self.engine)

    # A forecast takes less time than handing it to a thread would, so the routes are async.
    @bentoml.api(input_spec=ForecastBody)
    async def forecast(self, **body: Any) -> dict[str, Any]:
        """Forecast one series from its history."""
        try:
            result = self.forecaster.forecast(**body)
        except SparecastError as error:
            return refusal(400, str(error))  # type: ignore[return-value]
        return {"series": body["series"]} | json_fields(result)

    @bentoml.api(input_spec=ForecastManyBody)
    async def forecast_many(self, **body: Any) -> dict[str, Any]:
        """Forecast many series in one call."""
        try:
            result = self.forecaster.forecast_many(**body)
        except SparecastError as error:
            return refusal(400, str(error))  # type: ignore[return-value]
        return json_fields(result)


Sparecast.add_asgi_middleware(Guard, bodies={"/forecast": ForecastBody, "/forecast_many": ForecastManyBody})  # type: ignore[attr-defined]
