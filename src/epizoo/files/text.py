"""Bytes to text: the one place where encodings and line ends are dealt with."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

from epizoo.errors import EpizooWarning, InputError
from epizoo.spelling import spelt

# The UTF-32 marks come first, because the little-endian one starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_NOT_CONTROL = bytes(code for code in range(256) if not _CONTROL.match(chr(code)))
_LETTER = r"[^\W\d_ªºµ²³¹¼½¾]"
# Another script read as Windows-1252 gives runs of accented letters; another Latin code page
# gives symbols inside words.
_NOT_WESTERN = re.compile(rf"[À-ÿ]{{4}}|{_LETTER}[¡-¬®¯±³¶¸¹¼-¿]{_LETTER}")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE = 65_536


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > limit else file.read(-1 if size else limit + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r} is not a possible name for a file") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:.3g} MB")
    return data


def unpacked(data: bytes, name: str, *, limit: int) -> bytes:
    """What gzipped `data` hold, which may be at most `limit` bytes. Other data are given as they are."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name}: this gzipped file is damaged or cut short") from None
    if len(data) > limit:
        raise InputError(f"{name}: the file unpacks to more than the limit of {limit / 1e6:.3g} MB")
    return data


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, in any usual encoding, with LF line ends."""
    return decode(read_bytes(path, limit=limit), str(path))


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Text with LF line ends. The encoding is detected unless given; `name` is for messages."""
    encoding = encoding or _marked_encoding(data) or _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, name)
    except LookupError:
        raise InputError(f"{name}: unknown encoding '{encoding}'; try utf-8 or windows-1252") from None
    except UnicodeError as error:
        place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InputError(f"{name}: not valid {encoding} text{place}; save it again as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if text.encode(errors="surrogatepass").translate(None, _NOT_CONTROL):
        raise InputError(f"{name}: this is not a text file (it holds binary data)")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\r\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    sample = data[:_SAMPLE]
    if b"\0" not in sample:
        return None
    zeros = [sample[start::4].count(0) / max(len(sample[start::4]), 1) for start in range(4)]
    if min(zeros[2], zeros[3]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[0], zeros[1]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.2 and min(even, odd) < 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_unmarked(data: bytes, name: str) -> str:
    text = data.decode("utf-8", errors="surrogateescape")
    strays = 0 if text.isascii() else len(_STRAY_BYTE.findall(text))
    if not strays:
        return text
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 3 * strays:  # UTF-8, with a little pasted into it
        return _STRAY_BYTE.sub(lambda byte: _western(byte[0].encode(errors="surrogateescape")), text)
    text = _western(data)
    if _CONTROL.search(text[:-1]) or not ("\ufffd" in text or _NOT_WESTERN.search(text)):
        return text

    from charset_normalizer import from_bytes

    best = from_bytes(data).best()
    encoding = "windows-1252" if best is None else best.encoding
    warnings.warn(
        f"{name}: the encoding is not marked, and was guessed to be {encoding}; if names come out wrong, "
        f"save the file as UTF-8 (or, for a table, give {spelt('encoding')})",
        EpizooWarning,
        stacklevel=2,
    )
    return text if best is None else str(best)


def _western(data: bytes) -> str:
    return data.decode("windows-1252", errors="replace")
