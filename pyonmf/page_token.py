"""The secret in the page's link, kept between runs in a file that only this user can read."""

import contextlib
import json
import os
import re
import secrets
import stat
import sys
import tempfile
from pathlib import Path

from pyonmf.errors import PyonmfError, reason

_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that look alike, to type on a tablet
_LENGTH = 14  # 69 bits
_VERSION = 1
_MOST_BYTES = 1024


def token_path() -> Path:
    """In the system's usual folder for a program's state."""
    home = Path(os.path.expanduser("~"))
    usual = {
        "win32": os.environ.get("LOCALAPPDATA") or home,
        "darwin": home / "Library" / "Application Support",
    }.get(sys.platform, home / ".local" / "state")
    return Path(os.environ.get("XDG_STATE_HOME") or usual) / "pyonmf" / "page-token.json"


def new_token() -> str:
    """A random one, which is not stored."""
    return "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))


def _is_private(status: os.stat_result) -> bool:
    if not stat.S_ISREG(status.st_mode):
        return False
    if sys.platform == "win32":  # the folder's access list keeps other users out
        return True
    else:
        return status.st_uid == os.getuid() and not status.st_mode & 0o077


def _read(path: Path) -> str | None:
    """None if there is none, if it is damaged, or if others could have read or chosen it."""
    with contextlib.suppress(FileNotFoundError, ValueError, RecursionError):
        if _is_private(path.lstat()):
            with open(path, "rb") as file:
                stored = json.loads(file.read(_MOST_BYTES))
            token = stored.get("token") if isinstance(stored, dict) else None
            if isinstance(token, str) and re.fullmatch(f"[{_LETTERS}]{{{_LENGTH},}}", token):
                return token
    return None


def _write(path: Path, token: str) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)  # private from its first moment
    try:
        with open(descriptor, "w", encoding="ascii") as file:
            json.dump({"version": _VERSION, "token": token}, file)
        os.replace(scratch, path)
    finally:
        Path(scratch).unlink(missing_ok=True)


def stored_token() -> str:
    """This user's token. One is made if there is none that can be trusted."""
    path = token_path()
    try:
        if not (token := _read(path)):
            token = new_token()
            _write(path, token)
    except OSError as error:
        raise PyonmfError(
            f"{path}: cannot be kept ({reason(error)}), so the page's link will change at the "
            "next start: let this user write there"
        ) from None
    return token


def discard_token() -> None:
    """Makes the link void. A page's server that is running notices, and makes a new one."""
    path = token_path()
    try:
        path.unlink()
    except FileNotFoundError:
        raise PyonmfError("no token is stored: only a page that is off loopback has one") from None
    except OSError as error:
        raise PyonmfError(f"{path}: cannot be removed ({reason(error)}): delete it") from None
