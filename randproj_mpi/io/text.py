"""Any text file as UTF-8 with plain line ends, however it was compressed and encoded."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import IO

from randproj_mpi.errors import InputError
from randproj_mpi.io.files import reading

BLOCK_BYTES = 1 << 20
MAX_BYTES = 4 << 30  # of what is held whole
# No real data shrinks this much, so beyond a harmless size such a file is refused before it fills the memory.
_MAX_EXPANSION, _HARMLESS_BYTES = 500, 64 << 20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
ZIP_START, OLD_WORKBOOK_START, PARQUET_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_NOT_TEXT = {
    ZIP_START: "a workbook or zip archive",
    OLD_WORKBOOK_START: "a workbook",
    b"\x93NUMPY": "a NumPy array",
    PARQUET_START: "a Parquet file",
    b"ARROW1": "a Feather file",
}


class Content:
    """A file's bytes, which can be read more than once, even if they come from a pipe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path) as stream:
            self._held = None if path.is_file() else _whole(path, iter(lambda: stream.read(BLOCK_BYTES), b""))
        with self.open() as stream:
            self.start, self.size = stream.read(8), stream.seek(0, io.SEEK_END)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with reading(self.path) if self._held is None else io.BytesIO(self._held) as stream:
            yield stream


def _whole(path: Path, blocks: Iterable[bytes]) -> bytes:
    whole = io.BytesIO()
    for block in blocks:
        if whole.tell() + whole.write(block) > MAX_BYTES:
            raise InputError(f"{path} holds over {MAX_BYTES >> 30} GiB of text; split it into a file for each user")
    return whole.getvalue()


class TextFile:
    def __init__(self, content: Content, notes: list[str], encoding: str | None = None) -> None:
        self.path, self._content, self._notes, self._encoding = content.path, content, notes, encoding

    def whole(self) -> bytes:
        return _whole(self.path, self.blocks())

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """Whole lines, about `size` bytes at a time. None is empty."""
        chunks = self._decompressed(size)
        first = next(chunks, b"")
        for magic, kind in _NOT_TEXT.items():
            if first.startswith(magic):
                raise InputError(f"{self.path} is {kind}, not text; unpack it, or save it as text")
        marked = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
        encoding = marked or self._encoding or _unmarked_utf16(first)
        chunks = chain([first], chunks)
        for block in _in_lines(self._recoded(chunks, encoding) if encoding else chunks):
            if not block.isascii():
                block = self._as_utf8(block).replace(codecs.BOM_UTF8, b"")
            if b"\0" in block:
                raise InputError(f"{self.path} holds a zero byte, so it is not a text file; save it again as text")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if block := block.removesuffix(b"\x1a"):  # the end-of-file mark of old Windows programs
                yield block

    def _decompressed(self, size: int) -> Iterator[bytes]:
        content = self._content
        module = next((name for magic, name in _COMPRESSIONS.items() if content.start.startswith(magic)), None)
        most = max(_HARMLESS_BYTES, _MAX_EXPANSION * content.size)
        with content.open() as raw:
            if module is None:
                yield from iter(lambda: raw.read(size), b"")
                return
            try:
                with import_module(module).open(raw) as stream:
                    while (chunk := stream.read(size)) and (most := most - len(chunk)) >= 0:
                        yield chunk
            except Exception as error:  # each format has error types of its own
                raise InputError(
                    f"{self.path} is a damaged {module} file ({error}); copy or compress it again"
                ) from None
        if most < 0:
            raise InputError(f"{self.path} expands over {_MAX_EXPANSION} times; if it is data, decompress it first")

    def _recoded(self, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
        try:
            "".encode(encoding)  # refuses codecs that are not for text, too
            for text in codecs.iterdecode(chunks, encoding):
                yield text.encode(errors="replace")
        except UnicodeError as error:
            cause = getattr(error, "reason", error)
            raise InputError(f"{self.path} is not valid {encoding} ({cause}); save it again as UTF-8") from None
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; give one such as utf-8, cp1252 or shift_jis") from None

    def _as_utf8(self, block: bytes) -> bytes:
        if _is_utf8(block):
            return block
        # Digits are the same in every code page, so this guess can only affect names and labels.
        note = f"{self.path} is not UTF-8, so it was read as Windows-1252; if its names look wrong, give its encoding"
        if note not in self._notes:
            self._notes.append(note)
        return b"".join(
            line if line.isascii() or _is_utf8(line) else line.decode("cp1252", "backslashreplace").encode()
            for line in block.splitlines(keepends=True)
        )


def read_text(path: Path, notes: list[str], encoding: str | None = None) -> bytes:
    return TextFile(Content(path), notes, encoding).whole()


def _in_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    begun: list[bytes | memoryview] = []
    for chunk in chunks:
        # A CR at the very end may be the first half of a CRLF.
        end = 1 + (chunk.rfind(b"\n") if b"\n" in chunk else chunk.rfind(b"\r", 0, -1))
        if end:
            yield b"".join([*begun, memoryview(chunk)[:end]])
            begun.clear()
        begun.append(chunk[end:])
    yield b"".join(begun)


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeError:
        return False
    return True


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    if 2 * odd.count(0) > len(odd) and not 2 * even.count(0) > len(even):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and not 2 * odd.count(0) > len(odd) else None
