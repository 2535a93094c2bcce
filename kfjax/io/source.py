"""A file's bytes, text and archive members. Errors here leave naming the file to `naming`."""

import codecs
import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

from kfjax.errors import InputError
from kfjax.io import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_START_BYTES = 4096
_GZIP = b"\x1f\x8b"
_SAVE_AS_TEXT = "Save the points as CSV or .xlsx, or the line as an ImageJ ROI."


@contextmanager
def naming(label: object) -> Iterator[None]:
    """Start the message of any `InputError` with the name of the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{label}: {error}") from error
    except OSError as error:
        raise InputError(f"{label}: cannot be read ({error.strerror}). Check the path.") from error


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything on damaged bytes."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the {kind} is damaged ({error}). Save it again.") from error


def parse_xml(text: str) -> ElementTree.Element:
    limits.enforce(text.count("<"), limits.XML_TAGS, "XML tags")
    refuse_entities(text.encode(errors="replace"))
    with decoding("XML"):
        return ElementTree.fromstring(text.lstrip())


def refuse_entities(xml: bytes) -> None:
    """An entity can expand without bound or name another file, and no tracing tool writes one."""
    if b"<!ENTITY" in xml.replace(b"\0", b""):  # in UTF-16 too
        raise InputError(
            "its XML declares entities, which kfjax does not expand. Save it again from the "
            "program that made it."
        )


class Source:
    """One file, each view of which is made on first use."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise InputError("not a regular file. Give a saved file.")
        self.path = path
        with path.open("rb") as stream:
            self.start = stream.read(_START_BYTES)

    @cached_property
    def content(self) -> bytes:
        """The bytes, unpacked if the file is gzipped."""
        limits.enforce(self.path.stat().st_size, limits.FILE_BYTES, "bytes in a file")
        if not self.start.startswith(_GZIP):
            return self.path.read_bytes()
        with decoding("gzipped file"), gzip.open(self.path) as stream:
            content = stream.read(limits.FILE_BYTES + 1)
        limits.enforce(len(content), limits.FILE_BYTES, "bytes in an unpacked file")
        return content

    @cached_property
    def head(self) -> str:
        """The first text, which is there also where the rest is binary or too large."""
        start = self.content[:_START_BYTES] if self.start.startswith(_GZIP) else self.start
        return decoded(start).lstrip()

    @cached_property
    def archive(self) -> zipfile.ZipFile | None:
        if not self.start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        with decoding("archive"):
            archive = zipfile.ZipFile(io.BytesIO(self.content))
        # zipfile never unpacks more than the sizes that are declared here.
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.enforce(unpacked, limits.UNPACKED_BYTES, "bytes in an unpacked archive")
        return archive

    @cached_property
    def text(self) -> str:
        """The whole file as text."""
        if self.start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"an old or encrypted Office file. {_SAVE_AS_TEXT}")
        text = decoded(self.content)
        if "\0" in text:
            raise InputError(f"not text, nor any other format that kfjax reads. {_SAVE_AS_TEXT}")
        if not text.strip():
            raise InputError("the file is empty. Export it again.")
        limits.enforce(text.count("\n"), limits.ROWS, "lines")
        return text

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        """The number and trimmed text of each line that is not empty."""
        trimmed = enumerate(map(str.strip, split_lines(self.text)), start=1)
        return [(number, line) for number, line in trimmed if line]


def split_lines(text: str) -> list[str]:
    """The lines of a text that is to be cut into words or cells, if they are few enough."""
    lines = text.split("\n")
    remedy = "Save the points with one on each line."
    limits.enforce(max(map(len, lines)), limits.LINE_CHARACTERS, "characters in a line", remedy)
    limits.enforce(sum(len(line.split()) for line in lines), limits.CELLS, "cells")
    return lines


def decoded(content: bytes) -> str:
    """Text in any usual encoding, with every line end a line feed."""
    text = _in_its_encoding(content).replace("\ufeff", "").rstrip("\0\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _in_its_encoding(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeError:
        # One stray byte in UTF-8 must not garble the other letters.
        if encoding == "utf-8" and not content.decode(errors="ignore").isascii():
            return content.decode(errors="replace")
        # Legacy code pages agree on digits and separators, so only names can come out wrong.
        return content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
