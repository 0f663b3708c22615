"""The page's server, as a process: who may open it, its limits, and its life and death."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
import yaml
from notation import document, measures
from support import PYONMF, assert_alternating, off, on, triples, wait_for
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.http11 import Request
from websockets.sync.client import connect

from pyonmf import PyonmfError, Setup
from pyonmf.page import access
from pyonmf.page.connections import MOST_BYTES, MOST_PAGES, MOST_PER_S, MOST_UNREAD, setup_text
from pyonmf.page_token import stored_token
from pyonmf.stage.commands import COMMANDS, obey
from pyonmf.stage.page import Page
from pyonmf.stage.view import Frames

pytestmark = pytest.mark.slow
ROUTES = {"a": {"synth": "keys"}}


@pytest.fixture
def served(staged, port):
    rehearsal = staged(routes=ROUTES)
    with Page(rehearsal.stage, "127.0.0.1", port) as rehearsal.page:
        yield rehearsal


def get(port, path="/", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as client:
        client.request("GET", path, headers=headers)
        response = client.getresponse()
        response.read()
        return response


def opened(port, root="/", **options):
    line = socket.create_connection(("127.0.0.1", port))  # so that no proxy is asked
    return connect(f"ws://127.0.0.1:{port}{root}socket", sock=line, max_queue=None, **options)


def receive(client, *kinds):
    while not (message := json.loads(client.recv(20))).keys() & kinds:
        pass
    return message


def ask(client, *command):
    client.send(json.dumps(command))
    return receive(client, "replies", "error")


def server_of(page):
    return psutil.Process(page._server.process.pid)


def test_only_its_own_host_origin_and_files_are_served(served, port):
    assert served.page.links == [f"http://127.0.0.1:{port}/"]
    assert "frame-ancestors 'none'" in get(port).headers["Content-Security-Policy"]
    assert get(port, "/main.js?x", Host=f"localhost:{port}").status == 200
    for host in ("other.test", f"other.test:{port}", "localhost.other.test", "a@localhost", ""):
        assert get(port, Host=host).status == 403, host
    for path in ("/../server.py", "/%2e%2e/server.py", "//main.js", "/static/main.js"):
        assert get(port, path).status == 404, path
    for origin in ("http://other.test", "null", "http://127.0.0.1:1", "http://127.0.0.1"):
        with pytest.raises(InvalidStatus, match="403"):
            opened(port, origin=origin).__enter__()
    with opened(port, origin=f"http://127.0.0.1:{port}") as client:
        assert receive(client, "layout")["layout"]["commands"].keys() == COMMANDS.keys()


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.7"])
def test_off_loopback_every_request_needs_the_token(host, monkeypatch):
    monkeypatch.setattr(access, "_own_addresses", lambda: ["192.0.2.7"])
    monkeypatch.setattr(access, "stored_token", lambda: "secret")
    door = access.Access(host, [host])
    assert door.links(80) == ["http://192.0.2.7:80/secret/"]

    def refusal(path, host="192.0.2.7:80"):
        return door.refusal(Request(path, Headers(Host=host)), "192.0.2.7")

    assert not any(map(refusal, ("/secret/", "/secret", "/secret/socket")))
    for path in ("/", "/socket", "/main.js", "/secre/", "/secrets/", "/?secret/", "/x/secret/", ""):
        assert "token" in refusal(path), path
    assert "name" in refusal("/secret/", "other.test:80")


def test_a_token_that_cannot_be_stored_holds_for_the_run_with_a_warning(monkeypatch):
    Path("state").write_text("a file")
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("state").absolute()))
    door = access.Access("192.0.2.7", ["192.0.2.7"])
    assert len(door.root) == 16 and not door.take_up_token() and "cannot be kept" in door.warning


@pytest.fixture
def as_if_off_loopback(monkeypatch):
    """The page's server stays on loopback, but takes that for a network and wants its token."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import ipaddress\nipaddress.IPv4Address.is_loopback = False"
    )
    monkeypatch.syspath_prepend(Path("site").absolute())
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("state").absolute()))


def test_a_link_survives_a_restart_until_it_is_renewed(staged, port, as_if_off_loopback):
    stage = staged().stage
    with Page(stage, "127.0.0.1", port) as page:
        (link,) = page.links
    old = urlsplit(link).path
    with Page(stage, "127.0.0.1", port) as page:
        assert page.links == [link] and (get(port, old).status, get(port).status) == (200, 403)
        with opened(port, old) as client, pytest.raises(ConnectionClosed):
            receive(client, "layout")
            client.send('["page/renew"]')
            receive(client, "layout")
        wait_for(lambda: page.links != [link])
        new = urlsplit(page.links[0]).path
        assert (get(port, old).status, get(port, new).status) == (403, 200)
        assert new == f"/{stored_token()}/"


def drawing(client, **more):
    client.send(json.dumps({"width": 700, "height": 500, "alone": True} | more))
    while "drawing" not in (message := json.loads(client.recv(120))):
        pass
    return message["drawing"]


def test_the_score_is_drawn_as_it_was_loaded_and_served_as_inert_images(staged, port):
    Path("s.musicxml").write_text(document(measures("meter o o o")))
    stage = staged(score={"file": "s.musicxml"}).stage
    Path("s.musicxml").write_text("being edited")
    with Page(stage, "127.0.0.1", port), opened(port) as client:
        drawn = drawing(client)
        assert len(drawn["bars"]) == 3 and not drawn["remark"]
        image = get(port, f"/score/{drawn['id']}/0.svg")
        policy = image.headers["Content-Security-Policy"]
        assert image.status == 200 and "default-src 'none'" in policy and "sandbox" in policy
        for path in (f"/score/{drawn['id']}/9.svg", "/score/0/0.svg", "/s.musicxml"):
            assert get(port, path).status == 404
        assert len(drawing(client, width=10**9, height=-1)["bars"]) == 3


def test_if_the_engraver_hangs_commands_go_on_and_if_it_dies_there_is_a_roll(
    staged, port, monkeypatch
):
    Path("site").mkdir()
    Path("site/verovio.py").write_text("import time\nopen('begun', 'w')\ntime.sleep(100)")
    monkeypatch.syspath_prepend(Path("site").absolute())
    Path("s.musicxml").write_text(document(measures("meter o o o")))
    stage = staged(score={"file": "s.musicxml"}).stage
    with Page(stage, "127.0.0.1", port) as page, opened(port) as client:
        client.send('{"width": 700, "height": 500, "alone": true}')
        wait_for(Path("begun").exists, 120)
        assert ask(client, "panic") == {"replies": []}
        (engraver,) = server_of(page).children()
        engraver.kill()
        drawn = receive(client, "drawing")["drawing"]
        assert len(drawn["bars"]) == 3 and "piano roll" in drawn["remark"]


def test_commands_are_obeyed_or_refused_and_nothing_else_happens(served, port):
    with opened(port) as client:
        assert ask(client, "set", "sensitivity", 0.25) == {
            "replies": [["value", "piano", "sensitivity", 0.25]]
        }
        assert "names no dictionary" in ask(client, "dictionary", "../d.npz")["error"]
        for text in ("{", "[]", "7", '["set", ["a"], null]', "[" * 1000, b"\xff", '["\\ud800"]'):
            client.send(text)
            assert "error" in receive(client, "replies", "error"), text
        for value in (float("nan"), 10**400):
            assert "not valid" in ask(client, "set", "sensitivity", value)["error"]
        with pytest.raises(ConnectionClosed, match="1009"):
            ask(client, "set", "sensitivity", "0" * MOST_BYTES)
    assert served.stage.controls.values("piano")["sensitivity"] == 0.25


def test_a_flood_is_refused_and_does_not_hold_up_another_pages_panic(served, port):
    served.stage.jobs.post(served.stage.take, "piano", [on(60)])
    with opened(port) as flooding, opened(port) as other:
        began = time.monotonic()
        for _ in range(100):
            flooding.send('["status"]')
        assert ask(other, "panic") == {"replies": []}
        obeyed = sum("replies" in receive(flooding, "replies", "error") for _ in range(100))
        assert MOST_PER_S <= obeyed <= MOST_PER_S * (1 + time.monotonic() - began)
    assert_alternating(triples(served.sent("a")))


def test_pages_are_limited_in_number(served, port):
    with contextlib.ExitStack() as stack:
        for _ in range(MOST_PAGES):
            receive(stack.enter_context(opened(port)), "layout")
        with pytest.raises(ConnectionClosed, match="close one"), opened(port) as client:
            receive(client, "layout")


def test_nothing_is_done_for_no_page_or_for_one_that_does_not_read(served, port, monkeypatch):
    stage, made, frame = served.stage, [], Frames.frame
    monkeypatch.setattr(Frames, "frame", lambda self: made.append(1) or frame(self))
    monkeypatch.setattr("pyonmf.stage.view._UNWATCHED_S", 0.2)
    time.sleep(0.3)
    assert not made and not stage.router.observers
    with opened(port) as client:
        wait_for(lambda: len(made) == MOST_UNREAD)
        time.sleep(0.4)
        stage.jobs.post(stage.take, "piano", [on(60), on(62), off(62)])
        wait_for(lambda: not stage.router.observers)
        assert len(made) == MOST_UNREAD
        for _ in made[:]:
            receive(client, "frame")
        client.send("")
        assert receive(client, "frame")["frame"]["sounding"] == [["piano", 60, 90, 0]]


def test_a_frozen_or_killed_server_changes_nothing_and_comes_back(served, port):
    stage, server = served.stage, server_of(served.page)
    with opened(port) as client:
        receive(client, "frame")
        server.suspend()
        stage.jobs.post(stage.take, "piano", [on(60), off(60)])
        wait_for(lambda: len(served.sent("a")) == 2)
        server.kill()
        with pytest.raises(ConnectionClosed):
            receive(client, "layout")

    def is_back():
        with contextlib.suppress(OSError, WebSocketException), opened(port) as client:
            return receive(client, "frame")

    wait_for(is_back)
    server = server_of(served.page)
    server.suspend()
    served.page.__exit__()
    assert not server.is_running()


def test_a_port_in_use_is_refused_before_anything_is_recorded(clip, start, port):
    with socket.create_server(("127.0.0.1", port)):
        live = start(*PYONMF, "live", "--input-file", clip, "--record", "r.mid", "--page", port)
        assert live.finish() == 1
    assert live.saw(f"cannot serve the page on 127.0.0.1:{port} (Address already in use)")
    assert not live.saw("listening") and not Path("r.mid").exists()


def test_a_host_that_is_no_name_is_refused(staged, port):
    with pytest.raises(PyonmfError, match="cannot serve the page"):
        Page(staged().stage, "a" * 99, port)


def test_a_script_serves_it_without_being_run_twice_and_the_server_dies_with_it(start, port):
    Path("asyncio.py").write_text("raise SystemExit('the working folder is no library')")
    Path("scripts").mkdir()
    Path("scripts/mine.py").write_text(
        "import pyonmf, pyonmf.resources\nopen('runs', 'a').write('x')\n"
        "audio = {'file': str(pyonmf.resources.shipped('patches') / 'prelude.ogg')}\n"
        f"pyonmf.Performance(pyonmf.Setup({{'audio': audio, 'page': {port}}})).run()"
    )
    script = start(sys.executable, "scripts/mine.py")
    script.expect("page: ")
    assert get(urlsplit(script.lines[-1].split()[-1]).port).status == 200
    (server,) = psutil.Process(script.pid).children()
    os.kill(script.pid, signal.SIGKILL)

    def has_ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            return server.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(has_ended)
    assert Path("runs").read_text() == "x"


def test_the_server_loads_nothing_heavy():
    heavy = {"numba", "numpy", "pyo", "verovio"}
    code = f"import sys, pyonmf.page.server; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_changed_values_read_back_as_a_setup(staged):
    names = {"listeners": {"on: é": {}}, "improvisers": {"1": {}}}
    stage = staged(**names, routes={"1": {"synth": "pad"}}).stage
    for words in (("sensitivity", 0.7), ("lowest_key", "C2"), ("mode", "along"), ("gain", 2)):
        obey(stage, "set", words)
    text = setup_text(Frames(stage).frame()["changed"])
    assert yaml.safe_load(text)["routes"] == {"1": {"gain": 2}}
    Path("s.yaml").write_text(f"version: 1\n{text}    synth: pad\n", "utf-8")
    setup = Setup.load("s.yaml")
    settings = setup.listeners["on: é"].settings
    assert (settings.sensitivity, settings.lowest_key, setup.routes["1"].gain) == (0.7, 36, 2)
    assert setup.improvisers["1"].controls["mode"] == "along"
