"""The token of the page's link: lasting, private and renewable."""

import json
import os
import stat
import sys
from pathlib import Path

import pytest

from pyonmf import PyonmfError
from pyonmf.page_token import discard_token, stored_token, token_path

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")


@pytest.fixture(autouse=True)
def _own_state(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def test_it_lasts_until_it_is_discarded():
    first = stored_token()
    assert json.loads(token_path().read_text()) == {"version": 1, "token": first}
    assert stored_token() == first and len(first) == 14
    discard_token()
    with pytest.raises(PyonmfError, match="no token is stored"):
        discard_token()
    assert stored_token() != first


@posix
def test_only_the_user_can_read_it_and_one_that_others_could_is_replaced():
    before = os.umask(0)
    try:
        first = stored_token()
    finally:
        os.umask(before)
    path = token_path()
    assert [stat.S_IMODE(one.stat().st_mode) for one in (path, path.parent)] == [0o600, 0o700]
    path.chmod(0o644)
    assert stored_token() != first and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert list(path.parent.iterdir()) == [path]


@posix
def test_a_link_in_its_place_is_neither_read_nor_written_through():
    first = stored_token()
    elsewhere = token_path().rename(Path("elsewhere").absolute())
    token_path().symlink_to(elsewhere)
    assert stored_token() != first and first in elsewhere.read_text()


@pytest.mark.parametrize("data", [b"", b"\xff", b"[]", b'{"token": ""}', b'{"token": "../a"}'])
def test_a_damaged_file_gives_a_new_token_and_never_a_weak_one(data):
    stored_token()
    token_path().write_bytes(data)
    token = stored_token()
    assert len(token) == 14 and stored_token() == token


def test_a_folder_that_cannot_be_made_is_named():
    Path("state").write_text("a file")
    with pytest.raises(PyonmfError, match=r"page-token\.json: cannot be kept"):
        stored_token()
