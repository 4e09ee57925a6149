"""Turn the bytes of a text file into text, whichever program saved it."""

import codecs
import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096

_WESTERN = "cp1252"
# The code pages that spreadsheets save, the commonest first.
_LATIN_PAGES = (_WESTERN, "cp1250", "cp1254", "cp1257", "iso8859-2", "cp850", "mac-roman")
_OTHER_PAGES = (
    *("cp1251", "gb18030", "cp932", "cp949", "big5hkscs"),
    *("cp1253", "cp1255", "cp1256", "cp874", "koi8-r", "cp866"),
)
_PUNCTUATION = "\xa0€£©®°²±·‘’“”„–—…•™´".encode(_WESTERN)  # English text has these, and they tell nothing
# A word with a byte beyond ASCII. In Japanese and Chinese code pages, a letter's second byte may be a sign.
_BEYOND_ASCII = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+(?:[\x80-\xff][@-~]?[A-Za-z]*)+")
_WORDS_READ, _WORDS_JUDGED = 100_000, 2000  # in all, and different ones; more do not change the verdict
_ACCENTS = 0.35  # of the bytes of accented words; other scripts have far more beyond ASCII
# A few accents fit many code pages about equally. Another must fit this many times better than cp1252,
# and on at least this many different bytes.
_CLEAR_LEAD = 1.5
_FEWEST_BYTES = 3


class Decoded(NamedTuple):
    text: str
    encoding: str
    guessed: bool = False  # a file does not record its code page

    def damaged_line(self) -> int | None:
        """The first line with a character that could not be read."""
        place = self.text.find("\ufffd")
        return None if place < 0 else self.text.count("\n", 0, place) + 1

    def example(self) -> str:
        """A word by which a reader can tell whether the encoding is right."""
        found = re.search(r"[^\x00-\x7f\W]", self.text) or re.search(r"[^\x00-\x7f]", self.text)
        if not found:
            return ""
        around = self.text[max(0, found.start() - 20) : found.end() + 20]
        return next(word for word in re.split(r"[\x00-@\[-`{-\x7f]", around) if found[0] in word)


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


def _fits(words: list[bytes]) -> dict[str, float]:
    """How well each code page makes language of the words."""
    import chardet  # only for the few files that need it

    fits = dict.fromkeys((*_LATIN_PAGES, *_OTHER_PAGES), 0.0)
    words = [word for word in words if not word.translate(None, _PUNCTUATION).isascii()][:_WORDS_JUDGED]
    sample = b" ".join(words)
    foreign = bytes(byte for byte in sample if byte > 127)
    if len(set(foreign)) < _FEWEST_BYTES:
        return fits
    pages = list(fits) if len(foreign) > _ACCENTS * len(sample) else _LATIN_PAGES
    for verdict in chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=pages, compat_names=False
    ):
        page = codecs.lookup(verdict["encoding"] or _WESTERN).name
        if page in fits:
            fits[page] = max(fits[page], verdict["confidence"])
    fits[_WESTERN] *= _CLEAR_LEAD
    return fits


def _code_page(data: bytes, expected: Sequence[str]) -> str:
    """The code page that spells most of the `expected` names, and among those the likeliest."""
    words = list(dict.fromkeys(found[0] for found in islice(_BEYOND_ASCII.finditer(data), _WORDS_READ)))
    fits = _fits(words)
    telling = [word for word in re.findall(r"\w+", " ".join(expected).casefold()) if not word.isascii()]
    joined = b" ".join(words) if telling else b""

    def merit(page: str) -> tuple[int, float]:
        text = joined.decode(page, "replace").casefold()
        return sum(word in text for word in telling), fits[page]

    return max(fits, key=merit)


def _decode_unknown(data: bytes, expected: Sequence[str]) -> Decoded:
    if wide := _wide_encoding(data):
        return Decoded(data.decode(wide, "replace"), wide[:6].upper())
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd") - data.count("\ufffd".encode())
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if not damaged or beyond_ascii > 2 * damaged:  # at most a stray byte
        return Decoded(text, "UTF-8")
    page = _code_page(data, expected)
    return Decoded(data.decode(page, "replace"), page, guessed=True)


def decode(data: bytes, encoding: str | None = None, expected: Sequence[str] = ()) -> Decoded:
    """The text without its byte-order mark. `expected` are names that it probably holds.

    Binary data raises ValueError, and data that is not in the `encoding` given raises UnicodeError.
    """
    decoded = Decoded(data.decode(encoding), encoding) if encoding else _decode_unknown(data, expected)
    text = decoded.text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    sample = text[:_SAMPLE]
    if "\0" in text or len(_CONTROL.findall(sample)) > max(2, len(sample) / 50):
        raise ValueError("holds binary data, not text")
    return decoded._replace(text=text)
