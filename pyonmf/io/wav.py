"""WAV files whose recorder stopped before it wrote the final sizes."""

import io
import re
import struct
from typing import Any


class _Patched(io.RawIOBase):
    """A file read with its first bytes replaced."""

    def __init__(self, file: Any, head: bytes) -> None:
        self._file, self._head = file, head

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._file.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        data = self._file.read(len(buffer))
        head = self._head[start : start + len(data)]
        buffer[: len(data)] = head + data[len(head) :]
        return len(data)


def mend_header(file: Any) -> tuple[Any, bool]:
    """The file itself or, if sound goes on past the stated end, a view with the true sizes.

    Also says whether the file ends before its stated end.
    """
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = bytearray(file.read(1 << 18))
    file.seek(0)
    if bytes(head[:4]) not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE":
        return file, False
    at = 12
    while at + 8 <= len(head) and head[at : at + 4] != b"data":
        length = struct.unpack_from("<I", head, at + 4)[0]
        at += 8 + length + length % 2
    start, wide = at + 8, head[12:16] == b"ds64"
    if start > len(head) or (wide and start < 44):
        return file, False
    form, riff_at, data_at = ("<Q", 20, 28) if wide else ("<I", 4, at + 4)
    end = start + struct.unpack_from(form, head, data_at)[0]
    file.seek(min(end, size))
    after = file.read(12)
    file.seek(0)
    chunk = re.match(rb"\0?([ -~]{4})(.{4})", after, re.DOTALL)
    tagged = after.lstrip(b"\0")[:3] in (b"ID3", b"TAG")
    if len(after) < 12 or tagged or (chunk and int.from_bytes(chunk[2], "little") <= size - end):
        return file, size < end < size + (1 << 30)  # more is a recorder's "size unknown"
    most = 256 ** struct.calcsize(form) - 1
    struct.pack_into(form, head, riff_at, min(size - 8, most))
    struct.pack_into(form, head, data_at, min(size - start, most))
    return _Patched(file, bytes(head[:start])), False
