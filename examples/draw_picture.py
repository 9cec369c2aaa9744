"""Draws the README's picture from the demo's report: sparecast demo && python examples/draw_picture.py"""

import json
from pathlib import Path

from sparecast.report import plots
from sparecast.report.drawing import save

report = json.loads(Path("demo/bundle/report.json").read_text())
example = next(forecast for forecast in report["evidence"]["forecasts"] if forecast["series"] == "registered")
save(lambda figure: plots.forecasts(example, True, figure), (8, 2.4), Path(__file__).parents[1] / "docs/demo.png")
