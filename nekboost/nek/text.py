"""Decode the text files of a case, whichever editor saved them."""

import codecs
import re

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16: its mark starts with the same two bytes
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


def wide_encoding(data: bytes) -> str | None:
    """The name of the UTF-16 or UTF-32 encoding of `data`, or None for one byte per letter."""
    for mark, encoding in _MARKED:
        if data.startswith(mark):
            return encoding
    # Without a mark, ASCII in UTF-16 shows as a zero in every other byte.
    head = data[:64]
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if len(head) > 1 and head[zeros::2].count(0) > len(head) // 4 and all(head[letters::2]):
            return encoding
    return None


def decode(data: bytes) -> str:
    """The text in `data`. Keywords are ASCII, so an unknown code page only blurs comments."""
    if encoding := wide_encoding(data):
        return data.decode(encoding, errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR only: `str.splitlines` also splits at letters of code pages."""
    return re.split(r"\r*\n|\r", text)


def plain_lines(data: bytes) -> list[str]:
    """The lines of a file, without the padding and colour codes that other programs leave."""
    return [line.rstrip("\0\x1a") for line in split_lines(_COLOUR_CODE.sub("", decode(data)))]
