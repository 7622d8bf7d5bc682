"""The one place where a file's bytes become text."""

import codecs
import os
from pathlib import Path

from mastereq.errors import InputError

FilePath = str | os.PathLike[str]

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath, max_bytes: int) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    too_large = InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        if (size := Path(path).stat().st_size) > max_bytes:
            raise too_large
        with open(path, "rb") as file:
            # A pipe has no size to ask for.
            data = file.read(size or max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > max_bytes:
        raise too_large
    if data.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise InputError(f"{path}: the file is compressed; unpack it first")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252")
    # Files that were joined have a byte-order mark at each seam.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte beside each Latin letter.
    head = data[:4096]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # A stray byte or another code page in a comment does no harm. In a number, a unit or a
        # key, what stands in for it is refused later, with its place.
        has_micro = "µ".encode() in data or "μ".encode() in data
        return data.decode("utf-8" if has_micro else "cp1252", errors="replace")
