"""The reply to a Prometheus range query, to a table."""

from collections.abc import Collection
from typing import Any

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats.table import Table, texts

_NAME = "__name__"


def is_prometheus(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and "status" in document
        and ("errorType" in document or (isinstance(document.get("data"), dict) and "resultType" in document["data"]))
    )


def read_prometheus(reply: dict[str, Any], name: str, trained_ids: Collection[str]) -> Table:
    """Series are named by the labels in `trained_ids` if those tell them apart, and else by all that differ."""
    if not isinstance(reply.get("data"), dict) or reply["data"].get("resultType") != "matrix":
        raise DataError(
            f"{name} is a reply from Prometheus with no range of values. Save one from /api/v1/query_range."
        )
    try:
        results = [(dict(result["metric"]), result["values"]) for result in reply["data"]["result"]]
        times, values = ([str(sample[at]) for _, samples in results for sample in samples] for at in (0, 1))
    except (KeyError, IndexError, TypeError, ValueError):
        raise DataError(f'{name} has a result from Prometheus without "metric" and "values". Query again.') from None
    labels = list(dict.fromkeys(label for metric, _ in results for label in metric))
    limits.check_table(name, len(times), len(labels) + 2)
    differing = [label for label in labels if len({str(metric.get(label)) for metric, _ in results}) > 1]
    ids = [label for label in trained_ids if label in labels]
    if len({tuple(str(metric.get(label)) for label in ids) for metric, _ in results}) < len(results):
        ids = list(dict.fromkeys([*ids, *differing]))
    ids = ids or [label for label in labels if label in (_NAME, "instance")]
    columns = [[str(metric.get(label, "-")) for metric, samples in results for _ in samples] for label in ids]
    # Division by 0 gives infinity in a query, and is no reading.
    values = ["" if value.lstrip("+-") == "Inf" else value for value in values]
    arrays = list(map(texts, [times, values, *columns]))
    return Table.of(
        name, ["timestamp", "value", *ids], arrays, lambda row: f"{name}, sample {row + 1}", decimal=".", ids=tuple(ids)
    )
