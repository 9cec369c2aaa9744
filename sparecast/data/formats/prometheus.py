"""The reply to a Prometheus range query, to a table."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from sparecast.core.errors import DataError, quoted
from sparecast.data.formats.expansion import check_labels, check_sparse
from sparecast.data.formats.json_layouts import encodable
from sparecast.data.formats.table import Table, texts

_NAME = "__name__"
_TIME, _VALUE = "timestamp", "value"
_NO_LABEL = "-"
_SHOWN = 300  # characters of the server's own text

Labels = dict[str, str]


def is_prometheus(document: Any) -> bool:
    if not isinstance(document, dict) or "status" not in document:
        return False
    return "errorType" in document or (isinstance(document.get("data"), dict) and "resultType" in document["data"])


def read_prometheus(reply: dict[str, Any], name: str, trained_ids: Collection[str]) -> Table:
    """Series are named by the labels in `trained_ids` if those tell them apart, and else by all that differ."""
    results = _results(reply, name)
    try:
        metrics = [_labels(result["metric"]) for result in results]
        times, values = ([encodable(sample[at]) for result in results for sample in result["values"]] for at in (0, 1))
    except (AttributeError, LookupError, TypeError):
        raise DataError(f'{name} has a result from Prometheus without "metric" and "values". Query again.') from None
    if not times:
        raise DataError(f"{name} is a reply from Prometheus that matched no values. Check the query and its range.")
    ids = _naming_labels(metrics, trained_ids, name)
    counts = [len(result["values"]) for result in results]
    sizes = (sum(len(metric.get(label, "")) + 8 for label in ids) for metric in metrics)  # with Arrow's offsets
    check_labels(name, len(times), sum(size * count for size, count in zip(sizes, counts, strict=True)))
    owners = np.arange(len(results)).repeat(counts)
    columns = [texts([metric.get(label, _NO_LABEL) for metric in metrics]).take(owners) for label in ids]
    # Division by 0 gives infinity in a query, and is no reading.
    values = ["" if value.lstrip("+-") == "Inf" else value for value in values]
    warnings = reply["warnings"] if isinstance(reply.get("warnings"), list) else []
    return Table.of(
        name,
        [_TIME, _VALUE, *ids],
        [texts(times), texts(values), *columns],
        lambda row: f"{name}, sample {row + 1}",
        notes=[f"Prometheus warned: {quoted(warning, _SHOWN)}." for warning in warnings[:3]],
        decimal=".",
        ids=tuple(ids),
    )


def _results(reply: dict[str, Any], name: str) -> Any:
    if reply["status"] == "error":
        said = ": ".join(str(reply[key]) for key in ("errorType", "error") if reply.get(key))
        raise DataError(
            f"{name} is an error from Prometheus: {quoted(said, _SHOWN)}. Mend the query, and save the reply from "
            "/api/v1/query_range."
        )
    if not isinstance(reply.get("data"), dict) or reply["data"].get("resultType") != "matrix":
        raise DataError(
            f"{name} is a reply from Prometheus with no range of values. Save one from /api/v1/query_range."
        )
    return reply["data"].get("result") or []


def _labels(metric: dict[str, Any]) -> Labels:
    """By the names of their columns. To Prometheus, an empty label is the same as none."""
    return {
        f"{label} label" if label.strip().casefold() in (_TIME, _VALUE) else encodable(label): encodable(word)
        for label, word in metric.items()
        if word != ""
    }


def _naming_labels(metrics: list[Labels], trained_ids: Collection[str], name: str) -> list[str]:
    uses = Counter(label for metric in metrics for label in metric)
    check_sparse(name, len(metrics), len(uses), uses.total())
    ids = [label for label in trained_ids if label in uses]
    if len({tuple(map(metric.get, ids)) for metric in metrics}) < len(metrics):
        differing = [label for label in uses if len({metric.get(label) for metric in metrics}) > 1]
        ids = list(dict.fromkeys([*ids, *differing]))
    return ids or [label for label in uses if label in (_NAME, "instance")]
