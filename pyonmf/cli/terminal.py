"""A terminal taken over for a panel, with keys that act at once, and given back as it was."""

import contextlib
import os
import re
import select
import sys
from collections.abc import Iterator

if sys.platform == "win32":
    import msvcrt
else:
    import termios

# The alternate screen has no history for a resized panel to leave pieces in.
_ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l"
_LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l"
_KEY = re.compile(r"\x1b(?:\[\[?|O)[0-?]*[ -/]*[@-~]|\x1b?.", re.DOTALL)  # F5 is no 1 and 5
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {f"\x1b{lead}{letter}": name for lead in "[O" for letter, name in _ARROWS.items()}
_NAMES |= {"\xe0H": "up", "\xe0P": "down", "\xe0M": "right", "\xe0K": "left"}  # on Windows


def write(text: str) -> None:
    with contextlib.suppress(OSError):  # losing the terminal must not end the music
        sys.stdout.write(text)
        sys.stdout.flush()


def _is_ours(descriptor: int) -> bool:
    """A job in the background would be stopped for touching its terminal."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            return os.tcgetpgrp(descriptor) == os.getpgrp()
    return os.isatty(descriptor)


def has_screen() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and _is_ours(1)


@contextlib.contextmanager
def restored(last_words: str = _LEAVE) -> Iterator[None]:
    """Puts the terminal back, even if it was another process that took it, and then died."""
    if sys.platform == "win32" or not _is_ours(0):
        yield
        return
    before = termios.tcgetattr(0)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):
            if _is_ours(0) and termios.tcgetattr(0) != before:
                termios.tcsetattr(0, termios.TCSAFLUSH, before)
                write(last_words)


@contextlib.contextmanager
def taken() -> Iterator[None]:
    """The whole screen, and keys without echo. Ctrl-S and Ctrl-Z would freeze a concert."""
    with restored(""):
        if sys.platform == "win32":
            os.system("")  # turns on escape codes in the console
        elif _is_ours(0):
            modes = termios.tcgetattr(0)
            modes[0] &= ~termios.IXON
            modes[3] &= ~(termios.ECHO | termios.ICANON | termios.IEXTEN)
            modes[6][termios.VMIN] = modes[6][termios.VTIME] = 0
            modes[6][termios.VSUSP] = os.fpathconf(0, "PC_VDISABLE")
            termios.tcsetattr(0, termios.TCSAFLUSH, modes)
        write(_ENTER)
        try:
            yield
        finally:
            write(_LEAVE)


def pressed() -> list[str]:
    """The keys since the last call: characters, or up, down, left and right. It never waits."""
    keys = []
    if sys.platform == "win32":
        while msvcrt.kbhit():
            key = msvcrt.getwch()
            keys.append(key + msvcrt.getwch() if key in "\0\xe0" else key)
    elif _is_ours(0) and select.select([0], [], [], 0)[0]:
        with contextlib.suppress(OSError):
            keys = _KEY.findall(os.read(0, 1024).decode(errors="ignore"))
    return [_NAMES.get(key, key.lower()) for key in keys]
