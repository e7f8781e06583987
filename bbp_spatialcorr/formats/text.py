"""From bytes to clean lines and numbers: the one place that knows how people save text."""

from __future__ import annotations

import codecs
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import error_at, warn
from ..numerics import Floats

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 256 * 2**20
COMMENT_MARKS = ("#", "%")
GUESSED_ENCODING = "cp1252"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PASTED = {
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2212], "-"),
    **dict.fromkeys([0x200B, 0x200C, 0x200D, 0x200E, 0x200F, 0x2060, 0xFEFF], ""),
    **dict.fromkeys([0x201C, 0x201D], '"'),
    **dict.fromkeys([0x2018, 0x2019], "'"),
    **dict.fromkeys([0x2028, 0x2029], "\n"),
}
_ANY_PASTED = re.compile(f"[{''.join(map(chr, _PASTED))}]")
# Fortran writes D for E, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+))?", re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_DECIMAL = re.compile(r"[+-]?\d*[.,]\d", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|\*+", re.IGNORECASE)


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file, unless it is unreadable or larger than `limit`."""
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                data = file.read(size or limit + 1)  # pipes and devices report no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise error_at(path, None, f"cannot be read ({error.strerror})") from None
    raise error_at(path, None, f"is larger than the limit of {limit // 2**20} MB for this kind of file")


def encoding_of(data: bytes) -> str:
    if marked := [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)]:
        return marked[0]
    if data[:200].count(0) > len(data[:200]) // 3:
        return "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return GUESSED_ENCODING
    return "utf-8"


def decode(data: bytes, source: object) -> str:
    """Text with \\n line ends, ASCII spaces and ASCII minus signs, whatever it was saved as."""
    return as_typed(decode_exactly(data, source))


def as_typed(text: str) -> str:
    """With the keyboard's spaces, dashes and quotes for those of word processors, and no invisible characters."""
    for character in () if text.isascii() else set(_ANY_PASTED.findall(text)):
        text = text.replace(character, _PASTED[ord(character)])
    return text


def decode_exactly(data: bytes, source: object) -> str:
    """Text with \\n line ends, and every other character as it is written."""
    encoding = encoding_of(data)
    try:
        text = (
            _guessed(data.decode(errors="surrogateescape")) if encoding == GUESSED_ENCODING else data.decode(encoding)
        )
    except UnicodeDecodeError:
        raise error_at(source, None, f"looks like {encoding} text but is cut short or damaged") from None
    text = text.removeprefix(codecs.BOM_UTF8.decode(GUESSED_ENCODING))  # the mark, misread once and saved again
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise error_at(source, line, "holds NUL bytes: the file is damaged, or is not text")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guessed(text: str) -> str:
    """Give a letter to each byte that was not UTF-8, which Python keeps as a surrogate."""
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(GUESSED_ENCODING, "replace"), text
    )


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def plain_name(name: str) -> str:
    """One spelling for a name, whether it comes from a text or from a folder's listing in any locale.

    An accent may be a character of its own, as macOS stores it. Python gives the bytes of a file name
    that the locale cannot decode as surrogates.
    """
    if name.isascii():
        return name
    name = re.sub("[\ud800-\udc7f\udd00-\udfff]", "\ufffd", name)  # half a letter, which JSON can hold
    as_utf8 = name.encode(errors="surrogateescape").decode(errors="surrogateescape")
    return unicodedata.normalize("NFC", _guessed(as_utf8))


def name_on_disk(name: str) -> str:
    """A name for a new file, which is then in UTF-8 even under an ASCII locale."""
    return os.fsdecode(name.encode(errors="surrogateescape"))


def warn_of_guessed_names(names: Iterable[str], data: bytes, source: object) -> None:
    accented = next((name for name in names if not name.isascii()), None)
    if accented and encoding_of(data) == GUESSED_ENCODING:
        warn(f"{source} is not UTF-8, so names such as {accented!r} are a guess. If wrong, save it as UTF-8")


def to_number(token: str) -> float | None:
    """The value of a number with a decimal point or comma, in C or Fortran style; else None."""
    token = token.replace(",", ".")
    match = _NUMBER.fullmatch(token) or _BARE_EXPONENT.fullmatch(token)
    return None if match is None else float(f"{match[1]}e{match[2] or 0}")


def to_numbers(tokens: Sequence[str]) -> Floats:
    """`to_number` of a whole column, with NaN for None."""
    joined = "".join(tokens)
    if not joined.encode(errors="replace").translate(None, b"0123456789+-.,eE"):  # float() then agrees, and is faster
        with suppress(ValueError):
            pointed = [token.replace(",", ".") for token in tokens] if "," in joined else tokens
            return np.array([float(token or "nan") for token in pointed])
    return np.array([to_number(as_typed(token).strip()) for token in tokens], float)


def finite_number(token: str, what: str, source: object, line: int | None) -> float:
    value = to_number(token)
    if value is None and not _NOT_FINITE.fullmatch(token):
        raise error_at(source, line, f"{what} should be a number, not {token[:40]!r}")
    if value is None or not math.isfinite(value):
        raise error_at(source, line, f"{what} is {token[:40]!r}, which is not a finite number")
    return value


def looks_like_data(cells: Sequence[str]) -> bool:
    """Whether a line is a row of numbers, even a damaged one, and so no title to pass over."""
    numeric = [to_number(cell) is not None or bool(_NOT_FINITE.fullmatch(cell)) for cell in cells]
    decimal = [bool(_DECIMAL.match(cell)) for cell in cells]
    return bool(cells) and (all(numeric[:2]) or decimal[0] or sum(decimal) > 1 or sum(numeric) > 0.6 * len(cells))


def one_line(text: str) -> str:
    """Users' text made safe for a comment line."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)
