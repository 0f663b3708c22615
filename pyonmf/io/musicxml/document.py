"""A MusicXML file, plain or zipped, as a tree of bounded size. No entity is ever expanded."""

import io
import re
import zipfile
import zlib
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import PathLike
from pyonmf.io.text import wide_encoding

MOST_BYTES, MOST_ELEMENTS, MOST_LEVELS = 32 << 20, 2_000_000, 100
_CODE_PAGE = re.compile(
    rb"""encoding=["']((?:iso|windows|cp|mac|shift|euc|gb|big5|koi8|latin)[\w-]*)""", re.IGNORECASE
)
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufeff\ufffe\uffff]")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


def unreadable(path: PathLike, cause: str) -> PyonmfError:
    """The refusal of a damaged file."""
    return PyonmfError(f"{path}: not readable as MusicXML ({cause}): export it again, or as MIDI")


def _decode(data: bytes) -> str:
    """Converters often leave a wrong declaration, so the bytes have the first word."""
    if wide := wide_encoding(data):
        return data.decode(wide, "replace")
    try:
        return data.decode()
    except UnicodeError:
        declared = _CODE_PAGE.search(data[:200])
    try:
        return data.decode(declared[1].decode() if declared else "cp1252", "replace")
    except LookupError:
        return data.decode("cp1252", "replace")


def _parse(data: bytes, path: PathLike) -> Element:
    builder, parser, elements, level = TreeBuilder(), expat.ParserCreate(), 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements, level
        elements, level = elements + 1, level + 1
        if elements > MOST_ELEMENTS or level > MOST_LEVELS:
            raise PyonmfError(
                f"{path}: over the limit of {MOST_ELEMENTS} elements or {MOST_LEVELS} levels: "
                "follow one movement at a time"
            )
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal level
        level -= 1
        builder.end(tag)

    def refuse(*_: object) -> None:
        raise unreadable(path, "it defines entities or defaults, which no notation program does")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    parser.UseForeignDTD(True)  # nothing is fetched; an unknown entity such as &nbsp; is skipped
    # Titles and lyrics are where exporters leave control characters and bare ampersands.
    text = re.sub(r"&(?!#?\w{1,32};)", "&amp;", _CONTROLS.sub("", _decode(data))).strip()
    if not text.startswith("<"):
        raise PyonmfError(f"{path}: not a score: export it as MusicXML or MIDI")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        last = error.lineno > text.count("\n") and not text.endswith("wise>")
        cause = "it ends too soon" if last else f"line {error.lineno} is damaged"
        raise unreadable(path, cause) from None
    return builder.close()


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: PathLike) -> bytes:
    if member.file_size > MOST_BYTES:
        raise PyonmfError(
            f"{path}: unpacks to more than the limit of {MOST_BYTES >> 20} MB: "
            "follow one movement at a time"
        )
    # Only these two can be unpacked a bounded piece at a time, and the format allows no others.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise unreadable(path, "it is packed in an unusual way")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _zipped_score(data: bytes, path: PathLike) -> bytes:
    """The member that the container names; the others may be single parts."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = {member.filename: member for member in archive.infolist()}
    if container := members.get("META-INF/container.xml"):
        for entry in _parse(_unpack(archive, container, path), path).iter("rootfile"):
            if member := members.get(entry.get("full-path", "")):
                return _unpack(archive, member, path)
    scores = [
        member
        for name, member in members.items()
        if name.lower().endswith("xml") and not re.search("META-INF|__MACOSX", name)
    ]
    if not scores:
        raise PyonmfError(f"{path}: not a score: export it as MusicXML or MIDI")
    return _unpack(archive, max(scores, key=lambda member: member.file_size), path)


def read_document(data: bytes, path: PathLike) -> Element:
    """The root of a partwise or timewise score."""
    if data.startswith(b"PK"):
        try:
            data = _zipped_score(data, path)
        except _ZIP_ERRORS as error:
            raise unreadable(path, f"it cannot be unzipped: {reason(error)}") from None
    root = _parse(data, path)
    if root.tag == "opus":
        raise PyonmfError(f"{path}: this only lists other scores: give one of those")
    if root.tag not in ("score-partwise", "score-timewise"):
        raise PyonmfError(f"{path}: not a score: export it as MusicXML or MIDI")
    return root
