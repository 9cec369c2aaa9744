"""Draws the README's picture from the demo's report: sparecast demo && python examples/draw_picture.py"""

import json
from pathlib import Path

from sparecast.report import plots
from sparecast.report.drawing import save

report = json.loads(Path("demo/bundle/report.json").read_text())
shown = next(own for own in report["evidence"]["forecasts"] if own["series"] == "registered")
save(lambda figure: plots.forecasts(shown, True, figure), (8, 2.4), Path(__file__).parents[1] / "docs/demo.png")
