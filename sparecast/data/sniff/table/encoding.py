"""Text in any encoding to UTF-8."""

import codecs
import re
from itertools import islice

import charset_normalizer

from sparecast.core.errors import DataError, quoted
from sparecast.data.formats.source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "iso8859_2", "cp850", "mac_roman"]
_WIDE = ["cp932", "gb18030", "big5", "cp949"]
_OTHER = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874", *_WIDE]
_WESTERN_SIGNS = set("°µ²³€£§±·–—‘’“”…×\xa0")


def to_utf8(source: Source, encoding: str | None, trained: str | None, notes: list[str]) -> tuple[bytes, str]:
    """The text, and the encoding that it was in. `trained` was given for a bundle's training data, and is used for
    text that is not UTF-8."""
    content = source.content
    name = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if name is None and content[:2000].count(0) > len(content[:2000]) / 4:
        name = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    if name is None and content.isascii():
        return _checked(content, source.name), "utf-8"
    try:
        text = content.decode(name or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        # UTF-8 with one bad byte is damaged or mixed. Reading it as a code page would garble every good character.
        if name or _is_mostly_utf8(content):
            line = content[:start].decode(name or "utf-8", "replace").count("\n") + 1
            raise DataError(
                f"{source.name}, line {line}: the text is not valid {name or 'utf-8'}. Save the file again as UTF-8, "
                "or pass --encoding."
            ) from None
        if trained:
            return to_utf8(source, trained, None, notes)
        name = _code_page(_checked(content, source.name), source.name)
        text = content.decode(name)
        example = quoted(_special_words(content)[0].decode(name, "replace"), 30)
        notes.append(f"The text is not UTF-8, and was read as {name}. If {example} looks wrong, pass --encoding.")
    return _checked(text.lstrip("\ufeff").encode(errors="replace"), source.name), name or "utf-8"


def _checked(content: bytes, name: str) -> bytes:
    content = content.rstrip(b"\x00\x1a")  # padding from a data logger's memory card, and the DOS end-of-file mark
    if (at := content.find(0)) >= 0:
        line = content.count(b"\n", 0, at) + 1
        raise DataError(
            f"{name}, line {line}: this is binary data, not text. Sparecast reads CSV, TSV, JSON, Parquet, xlsx "
            "and tsf; save the data as one of them."
        )
    return content


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode(errors="replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad > 3 * bad


def _special_words(content: bytes) -> list[bytes]:
    """The cells with bytes beyond ASCII. The detector is shown only these, as digits tell it nothing."""
    first = re.search(rb"[\x80-\xff]", content)
    head = content[max(0, first.start() - 100 if first else 0) :][:1_000_000]
    return list(islice(dict.fromkeys(word for word in re.split(rb'[\r\n,;\t"]+', head) if not word.isascii()), 500))


def _code_page(content: bytes, name: str) -> str:
    sample = b" ".join(_special_words(content))
    # In Latin scripts the special letters stand among plain ones. In others they make up whole words.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    special = sum(map(len, runs))
    latin = special < 1.5 * len(runs) or (special < 2.5 * len(runs) and special < len(re.findall(rb"[A-Za-z]", sample)))
    western = sample.decode("cp1252", "replace")
    if latin and all(char.isascii() or char in _WESTERN_SIGNS or "À" <= char <= "ÿ" for char in western):
        guesses = ["cp1252"]
    else:
        matches = charset_normalizer.from_bytes(sample, cp_isolation=_LATIN if latin else _OTHER, threshold=0.5)
        guesses = [match.encoding for match in matches]
        # A few Chinese, Japanese or Korean names often read as well in one another's encodings.
        tied = [
            match.encoding for match in matches if match.encoding in _WIDE and match.chaos <= matches[0].chaos + 0.01
        ]
        if len(tied) > 1 and guesses[0] in tied and matches[0].coherence <= matches[1].coherence + 0.05:
            raise DataError(
                f"{name} is not UTF-8, and fits several encodings. Pass --encoding cp932 for Japanese, gb18030 or big5 "
                "for Chinese, or cp949 for Korean."
            )
    for guess in [*guesses, "cp1252"]:
        try:
            content.decode(guess)
        except UnicodeDecodeError:
            continue
        return guess
    raise DataError(f"{name} is not UTF-8, and its encoding cannot be told. Pass --encoding, such as cp1250.")
