"""Versioned .npz files of plain arrays and a JSON header. Nothing is ever pickled."""

import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import PathLike, atomic, open_input

MOST_BYTES = 1 << 30  # unpacked
_MOST_ARRAYS = 64
Arrays = dict[str, NDArray[Any]]


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays
) -> None:
    text = json.dumps({"format": f"pyonmf {kind}", "version": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with atomic(path) as file:
        np.savez_compressed(file, **members)


def _read_array(member: IO[bytes], size: int) -> NDArray[Any]:
    """The stated shape is checked first, because numpy allocates it before reading."""
    first = np.lib.format.read_magic(member) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = read(member)
    if kind.kind not in "fiub" or math.prod(shape) * kind.itemsize > size:
        raise ValueError("an array is not plain numbers of the stated size")
    member.seek(0)
    return np.lib.format.read_array(member, allow_pickle=False)


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a file of this kind and of `version` or older."""
    with open_input(path, MOST_BYTES) as file:
        try:
            archive = zipfile.ZipFile(file)
            members = archive.infolist()
            if len(members) > _MOST_ARRAYS or sum(m.file_size for m in members) > MOST_BYTES:
                raise PyonmfError(
                    f"{path}: unpacks to more than the limit of {MOST_BYTES >> 20} MB "
                    f"or {_MOST_ARRAYS} arrays: learn a smaller {kind}"
                )
            if "header.npy" not in archive.namelist():
                raise ValueError("it has no header")
            arrays = {
                m.filename.removesuffix(".npy"): _read_array(archive.open(m), m.file_size)
                for m in members
            }
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != f"pyonmf {kind}":
                raise ValueError(f"its format is {header['format']}")
            newer = header["version"] > version
        except PyonmfError:
            raise
        except Exception as error:  # zipfile, zlib, numpy and json each have several of their own
            raise PyonmfError(
                f"{path}: damaged, or not a pyonmf {kind} ({reason(error)}): "
                "copy it again, or make a new one"
            ) from None
    if newer:
        raise PyonmfError(
            f"{path}: made by a newer pyonmf (format {header['version']}, this reads {version}): "
            "upgrade pyonmf"
        )
    return header, arrays
