"""The help patches: every button in them is a command, and Pd draws the activations."""

import json
import re
from pathlib import Path

import pytest
from pythonosc.udp_client import SimpleUDPClient
from support import PATCHES, free_port, need, wait_for

from pyonmf.improvise.controls import IMPROVISER_SPECS
from pyonmf.settings import SPECS
from pyonmf.stage.commands import checked_words


def assert_command(address, *values):
    name = address.removeprefix("/pyonmf/")
    words = checked_words(name, values)
    if name == "set":
        (SPECS | IMPROVISER_SPECS)[words[-2]].parse(words[-1])


@pytest.mark.slow
def test_pds_buttons_send_commands_and_its_graph_gets_the_activations(start, receiver):
    need("pd")
    port, text = free_port(), (PATCHES / "pd/pyonmf-help.pd").read_text()
    buttons = [m.replace(r"\$1", "0.5") for m in re.findall(r"#X msg \d+ \d+ (.*);", text)]
    first = len(re.findall(r"^#X (?!connect|array|coords)", text, re.MULTILINE))
    added = ["obj 0 0 loadbang", "obj 0 0 delay 10", "msg 0 0 " + r" \, ".join(buttons)]
    added += [r"obj 0 0 s \$0-command", "obj 0 0 metro 50", r"obj 0 0 array max \$0-activations"]
    added += ["obj 0 0 print strongest"]
    for source, outlet, sink in ((0, 0, 1), (1, 0, 2), (2, 0, 3), (0, 0, 4), (4, 0, 5), (5, 1, 6)):
        added.append(f"connect {first + source} {outlet} {first + sink} 0")
    text = text.replace("9000 9001", f"{port} {receiver.port}")
    Path("help.pd").write_text(text + "".join(f"#X {line};\n" for line in added))
    options = ("-nogui", "-nosound", "-nomidi", "-noprefs", "-stderr", "-path", PATCHES / "pd")
    pd = start("pd", *options, "help.pd")
    wait_for(lambda: len(receiver.messages) == len(buttons))
    for message in receiver.messages:
        assert_command(*message)
    assert receiver.at("/pyonmf/cue/next") and receiver.at("/pyonmf/save") == [("tonight",)]
    keys = [float(key == 39) for key in range(88)]
    SimpleUDPClient("127.0.0.1", port).send_message("/pyonmf/activations", [1, *keys])
    wait_for(lambda: pd.saw("strongest: 39"))
    assert not pd.saw("error") and not pd.saw("failed")


def test_maxs_buttons_lead_to_commands():
    def read(name):
        patcher = json.loads((PATCHES / "max" / name).read_text())["patcher"]
        texts = {box["box"]["id"]: box["box"].get("text", "") for box in patcher["boxes"]}
        lines = [line["patchline"] for line in patcher["lines"]]
        return [(texts[x["source"][0]], x["source"][1], texts[x["destination"][0]]) for x in lines]

    addresses = {
        source.split()[1 + outlet]: sink.split()[-1]
        for source, outlet, sink in read("pyonmf.maxpat")
        if source.startswith("route set")
    }
    buttons = [source for source, _, sink in read("pyonmf.maxhelp") if sink == "pyonmf 9000 9001"]
    assert {"next", "forget", "prepend set harmony"} <= set(buttons)
    for button in buttons:
        word, *values = re.sub(r"^prepend (.*)", r"\1 $1", button).replace("$1", "1").split()
        assert_command(addresses[word], *values)
