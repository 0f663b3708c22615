"""Text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
import warnings

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.io.files import PathLike, open_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(data: bytes) -> str | None:
    """The name of the encoding, if it is UTF-16 or UTF-32."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, path: PathLike) -> str:
    if wide := wide_encoding(data):
        return data.decode(wide)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        mended = data.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", mended)) > mended.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise PyonmfError(f"{path}, line {line}: a byte is not UTF-8: type it again") from None
        # A legacy file does not name its code page. Numbers and keys read alike in all of them;
        # for names, take the Western page that gives letters, and show the reading.
        readings = [data.decode(page, "replace") for page in ("cp1252", "mac_roman")]
        text = max(readings, key=lambda t: sum(c.islower() for c in t if "\xbf" < c <= "\xff"))
        example = re.findall(r"\w*[^\0-\x7f]\w*", text)[0][:30]
        warnings.warn(
            f"{path}: not Unicode; read as Western text ('{example}'): if wrong, save as UTF-8",
            PyonmfWarning,
            stacklevel=2,
        )
        return text


def read_text(path: PathLike, most_bytes: int) -> str:
    """The text with plain line ends and spaces, and composed accents."""
    with open_input(path, most_bytes) as file:
        data = file.read()
    try:
        text = _decode(data, path).rstrip("\0\x1a")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise PyonmfError(f"{path}: this is not a text file: save it as plain text (UTF-8)")
    text = re.sub("[\ufeff\u200b]", "", re.sub(r"\r*\n|\r", "\n", text))
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", text))
