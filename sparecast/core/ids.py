"""When two ids name the same series."""

from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ")
_PLAIN: dict[int, str | None] = {**_INVISIBLE, **_SPACES}


def plain_id(text: str) -> str:
    """`text` with an ordinary space for each no-break one, and without characters that do not show."""
    return text if text.isascii() else text.translate(_PLAIN).strip() or text


def by_plain_id(ids: Iterable[str]) -> dict[str, str]:
    """Older bundles kept ids as they were written. An id that is plain already wins over its look-alikes."""
    ids = list(ids)
    return {plain_id(series): series for series in ids} | {series: series for series in ids}
