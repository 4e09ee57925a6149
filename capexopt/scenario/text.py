"""Turn the bytes of a text file into text, whichever program saved it."""

import codecs
import re

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the mark or from where the zero bytes of Latin letters fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 20, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes) -> tuple[str, str]:
    """The text without its byte-order mark, and "UTF-8", "UTF-16", "UTF-32" or "cp1252".

    cp1252 is a guess, since a file does not record its code page. Binary data raises ValueError.
    """
    if wide := _wide_encoding(data):
        text, name = data.decode(wide, "replace"), wide[:6].upper()
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text, name = data.decode("utf-8"), "UTF-8"
        except UnicodeDecodeError:
            text, name = data.decode("utf-8", "replace"), "UTF-8"
            damaged = text.count("\ufffd")
            if len(text) - len(text.encode("ascii", "ignore")) <= 2 * damaged:  # more than a stray byte
                text, name = data.decode("cp1252", "replace"), "cp1252"
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    sample = text[:_SAMPLE]
    if "\0" in text or len(_CONTROL.findall(sample)) > max(2, len(sample) / 50):
        raise ValueError("holds binary data, not text")
    return text, name
