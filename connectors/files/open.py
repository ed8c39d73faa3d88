"""From a path to text: standard input, compression and encodings, all told by content."""

import math
import re
import sys
import unicodedata
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import IO
from urllib.parse import unquote

from charset_normalizer import from_bytes
from xopen import xopen

from connectors.errors import InputError
from connectors.files.limits import MAX_BYTES, MAX_LINES

_UNICODE = ("ascii", "utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be")
# A Western word has an accent here and there. Runs of them, or these pairs, are the bytes of other letters.
_GARBLED = re.compile(r"[^\0-~]{3,12}|[ÂÃÎÐÑ][^\0-~]")
_ZIP_CLUTTER = re.compile(r"__MACOSX/.*|(.*/)?(\.DS_Store)?")


@dataclass(frozen=True)
class Document:
    """A file's text, with `\\n` line ends. A pipe can be read only once, so this is what gets handed on."""

    name: str
    text: str
    notes: tuple[str, ...] = ()


def load(path: str, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Document:
    """Reads a file, or standard input for `-`. `encoding` is for files that are no Unicode."""
    name = "standard input" if path == "-" else path
    file = Path(unquote(path.removeprefix("file://")) if path.startswith("file://") else path)
    if path == "-" and (not sys.stdin or sys.stdin.closed):
        raise InputError("Standard input is closed, or was read already; give - for one file only.")
    try:
        with sys.stdin.buffer if path == "-" else file.expanduser().open("rb") as stream:
            data = b"".join(islice(iter(partial(stream.read, 1 << 20), b""), (max_bytes >> 20) + 1))
    except FileNotFoundError:
        raise InputError(f"There is no file {name}; check the path.") from None
    except IsADirectoryError:
        if any(file.glob("wal")) or any(file.glob("chunks")) or any(file.glob("*/chunks")):
            raise InputError(f"{name} is a Prometheus database; export it with promtool tsdb dump.") from None
        raise InputError(f"{name} is a folder; name the files in it.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    return document_of(name, data, encoding, max_bytes)


def document_of(name: str, data: bytes, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Document:
    """The text of a file's bytes."""
    data, pages = _unpacked(name, data, max_bytes), [*_UNICODE, encoding or "cp1252"]
    # No threshold, because the library judges by how much a text looks like prose, which no table does.
    decoded = from_bytes(data, cp_isolation=pages, threshold=math.inf, preemptive_behaviour=False).best()
    if decoded is None or "\0" in (text := _as_typed(str(decoded))):
        raise InputError(
            f"{name} is no text file, is cut off, or is neither Unicode nor {pages[-1]}; export it as "
            "CSV or JSON, or name its code page with --encoding, such as cp1251 or shift_jis."
        )
    if not text or text.isspace():
        raise InputError(f"{name} is empty; export it again.")
    if len(text) > MAX_LINES and text.count("\n") > MAX_LINES:
        raise InputError(f"{name} has more than the limit of {MAX_LINES:,} lines; export less, or split it.")
    if decoded.encoding == "cp1252" and not encoding and (odd := _GARBLED.search(text)):
        note = f"{name} was read as Windows-1252, which gives {odd[0]!r}; correct it with --encoding."
        return Document(name, text, (note,))
    return Document(name, text)


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of the text."""
    return (line[0] for line in re.finditer(r".+\n?|\n", text))


def _unpacked(name: str, data: bytes, max_bytes: int) -> bytes:
    try:
        # ZIP is apart because no library for streams opens it by content and refuses one of several files.
        # A download may have been compressed once more by the server that sent it.
        packed = _only_member(name, data) if data[:4] == b"PK\3\4" else xopen(BytesIO(data), "rb", threads=0)
        with xopen(packed, "rb", threads=0) as stream:
            # Measured first, so that a file past the limit costs no memory.
            stream.seek(max_bytes)
            if len(data) <= max_bytes and not stream.read(1):
                stream.seek(0)
                return stream.read()
    except (InputError, MemoryError):
        raise
    except Exception:  # The errors of the decompressors have no common base.
        remedy = "copy it again. For a workbook, save the sheet as CSV"
        raise InputError(f"{name} is cut off, damaged or locked; {remedy}.") from None
    raise InputError(f"{name} is past the limit of {max_bytes >> 20} MiB, uncompressed; export less.")


def _only_member(name: str, data: bytes) -> IO[bytes]:
    """The one file in a ZIP archive, which xopen does not open."""
    archive = zipfile.ZipFile(BytesIO(data))
    members = [member for member in archive.infolist() if not _ZIP_CLUTTER.fullmatch(member.filename)]
    # Python unpacks a ZIP's other methods without a bound on memory.
    if len(members) != 1 or members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is a ZIP or a workbook; name the files in it, or save the sheet as CSV.")
    return archive.open(members[0])


def _as_typed(text: str) -> str:
    """Removes what Windows, a terminal, a chat or macOS adds: marks, colours, fences, loose accents."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text
    if text[:100].lstrip().startswith("```"):
        text = "\n" + text.lstrip().partition("\n")[2].rstrip().removesuffix("```")
    compose = partial(unicodedata.normalize, "NFC")
    return text if text.isascii() else re.sub(".[\u0300-\u036f]{1,3}", lambda found: compose(found[0]), text)
