"""Any text file as UTF-8 with plain line ends, however it was compressed and encoded."""

import codecs
import io
from importlib import import_module
from pathlib import Path

from randproj_mpi.errors import InputError
from randproj_mpi.io.files import reading

MAX_BYTES = 4 << 30
# No real data shrinks this much, so beyond a harmless size such a file is refused before it fills the memory.
_MAX_EXPANSION, _HARMLESS_BYTES = 500, 64 << 20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1\x15": "a Parquet file",
}


def read_text(path: Path, notes: list[str], encoding: str | None = None) -> bytes:
    raw = _decompressed(path)
    for magic, kind in _NOT_TEXT.items():
        if raw.startswith(magic):
            raise InputError(f"{path} is {kind}, not text; save its table as CSV")
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or ("utf-8" if raw.startswith(codecs.BOM_UTF8) else encoding) or _unmarked_utf16(raw)
    if encoding or not raw.isascii():
        raw = _decoded(path, raw, encoding, notes).replace("\ufeff", "").encode(errors="replace")
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(f"{path}, line {line}: a zero byte, so this is not a text file; save it again as text")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")  # the end-of-file mark of old Windows programs


def _decompressed(path: Path) -> bytes:
    too_large = InputError(f"{path} holds over {MAX_BYTES >> 30} GiB of text; split it into a file for each user")
    with reading(path) as stream:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        raw = stream.read()
    module = next((name for magic, name in _COMPRESSIONS.items() if raw.startswith(magic)), None)
    if module is None:
        return raw
    blocks: list[bytes] = []
    size = 0
    try:
        with import_module(module).open(io.BytesIO(raw)) as stream:
            while size <= min(MAX_BYTES, max(_HARMLESS_BYTES, _MAX_EXPANSION * len(raw))):
                if not (block := stream.read(1 << 22)):
                    return b"".join(blocks)
                blocks.append(block)
                size += len(block)
    except Exception as error:  # each format has error types of its own
        raise InputError(f"{path} is a damaged {module} file ({error}); copy or compress it again") from None
    if size > MAX_BYTES:
        raise too_large
    raise InputError(f"{path} expands over {_MAX_EXPANSION} times; if it really is data, decompress it first")


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    if 2 * odd.count(0) > len(odd) and not 2 * even.count(0) > len(even):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and not 2 * odd.count(0) > len(odd) else None


def _decoded(path: Path, raw: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; give one such as utf-8, cp1252 or shift_jis") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} ({error}); save it again as UTF-8") from None
    # Digits are the same in every code page, so this guess can only affect names and labels.
    notes.append(f"{path} is not UTF-8, so it was read as Windows-1252; if its names look wrong, give its encoding")
    return raw.decode("cp1252", errors="backslashreplace")
