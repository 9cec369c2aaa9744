"""What a notebook shows of a training run."""

import base64
from functools import partial
from html import escape
from typing import Any

from sparecast.report import plots, summary
from sparecast.report.drawing import render
from sparecast.report.opening import opening
from sparecast.report.verdict import verdict


def notebook_html(report: dict[str, Any]) -> str:
    """The verdict, the table, a picture and the notes. Notebooks strip inline SVG, so the picture is a PNG."""
    rows = [_row("th", summary.COLUMNS), *(_row("td", cells) for cells in summary.rows(report).values())]
    parts = [f"<p><b>{_text(summary.headline(report))}</b></p>"]
    parts += [f"<p><b>{title}: {value}.</b> {_text(detail)}</p>" for title, value, detail in opening(report)]
    parts.append(f"<p>{_text(' '.join(verdict(report)))}</p>")
    parts.append(f"<table>{''.join(rows)}</table>")
    for example in report.get("evidence", {}).get("forecasts", ())[:1]:
        picture = render(partial(plots.forecasts, example, summary.is_dated(report)), (8, 2.4), "png")
        caption = _text(f"Forecasts of {example['series']} on data that the model was not fitted on")
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        parts.append(f'<p>{caption}:</p><img src="{source}" alt="{caption}" style="width: 780px; max-width: 100%">')
    parts.append(f"<ul>{''.join(f'<li>{_text(note)}</li>' for note in report['notes'])}</ul>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: tuple[str, ...]) -> str:
    return "<tr>" + "".join(f'<{tag} style="padding: 0.2em 0.7em">{_text(cell)}</{tag}>' for cell in cells) + "</tr>"


def _text(text: str) -> str:
    return escape(text.encode(errors="backslashreplace").decode())
