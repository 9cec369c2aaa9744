"""Which topics are read, which series a topic names, and where its forecast goes."""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import combinations
from urllib.parse import quote

from sparecast.core.errors import InputError, quoted

DEFAULT_PREFIX = "sparecast/forecast"
_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")
_LONGEST, _MOST_LEVELS = 1000, 32  # brokers limit the levels of a topic


class Topics:
    def __init__(self, filters: Iterable[str], prefix: str | None) -> None:
        self.filters = list(dict.fromkeys(filters))
        self.prefix = DEFAULT_PREFIX if prefix is None else prefix.rstrip("/")
        if not _is_filter(self.prefix) or re.search(r"^\$|[+#]", self.prefix):
            raise InputError(f"--publish must be a topic with no + or #, such as {DEFAULT_PREFIX}.")
        for wanted in self.filters:
            if not _is_filter(wanted):
                raise InputError(
                    f"--topic {quoted(wanted)} is no filter. + stands for one whole level, and # for all the last "
                    "ones, as in 'sensors/+/power' or 'sensors/#'."
                )
            if wanted.startswith(("$share/", "$queue/")):
                raise InputError("--topic: a shared subscription would split a series' readings. Drop the $ prefix.")
            if self.is_own(wanted):
                raise InputError(
                    f"--topic {quoted(wanted)} is where forecasts are published. Choose another --publish."
                )
        for one, other in combinations(self.filters, 2):
            if _overlap(one, other):
                raise InputError(
                    f"--topic {quoted(one)} and {quoted(other)} overlap, so a broker may send a reading twice. Keep "
                    "only the wider one."
                )
        self._owners: dict[str, str] = {}
        # Given a series and a topic, it returns the first topic that ever named that series.
        self.stored_owner: Callable[[str, str], str] = lambda series, topic: topic

    def is_own(self, topic: str) -> bool:
        return topic == self.prefix or topic.startswith(f"{self.prefix}/")

    def series_of(self, topic: str, known: Collection[str], channel: str | None = None) -> str:
        """The first of these that training knew, and else the whole topic: the whole topic, the levels that stand for
        the filter's wildcards, and the last level. A lone filter with no wildcard feeds a bundle's only series.

        A device may number its `channel` in the payload. Any but 0 counts as one more level, and is itself the name
        if training knew that, or if the topic can tell no more.
        """
        is_plain = channel in (None, "0")
        source = topic if is_plain else f"{topic}/{channel}"
        levels = topic.split("/")
        pattern = next((wanted for wanted in self.filters if _overlap(wanted, topic)), topic).split("/")
        wild = [level for at, level in enumerate(levels) if pattern[min(at, len(pattern) - 1)] in ("+", "#")]
        only = list(known) if len(known) == 1 and self.filters == [topic] else []
        names = [name + source.removeprefix(topic) for name in (topic, "/".join(wild), levels[-1])]
        names += [channel or "", *only * is_plain]
        series = next((name for name in names if name in known), None)
        if series is not None and series not in self._owners:
            self._owners[series] = self.stored_owner(series, source)
        if series is not None and (owner := self._owners[series]) != source:
            raise InputError(
                f"This topic and {quoted(owner)} both name the series {quoted(series)}. Narrow --topic, or send JSON "
                "with a series."
            )
        is_named_by_channel = not is_plain and (channel in levels or self.filters == [topic])
        return series or (channel if channel and is_named_by_channel else source)

    def for_forecast(self, series: str) -> str:
        """What a topic may not hold is written as in a URL."""
        special = "+#%" + ("/" if series.count("/") > _MOST_LEVELS else "")
        escaped = (char if char.isprintable() and char not in special else quote(char, safe="") for char in series)
        return f"{self.prefix}/{''.join(escaped)}"


def _is_filter(text: str) -> bool:
    return 0 < len(text) <= _LONGEST and text.isprintable() and bool(_FILTER.fullmatch(text))


def _overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters."""
    first, second = one.split("/"), other.split("/")
    if one.startswith("$") != other.startswith("$"):  # no wildcard stands for a first level such as $SYS
        return False
    for levels in zip(first, second, strict=False):
        if "#" in levels:
            return True
        if "+" not in levels and levels[0] != levels[1]:
            return False
    return first[len(second) :] + second[len(first) :] in ([], ["#"])
