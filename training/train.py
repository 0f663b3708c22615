"""Trains the detector on generated clips. Run again, it goes on from its checkpoint."""

import argparse
import time
from pathlib import Path

import torch

from pyonmf.engine.detect.network import VERSION
from pyonmf.events import KEYS
from pyonmf.io.archive import read_archive, write_archive
from pyonmf.io.files import atomic
from training.batches import Batches
from training.generate import SEED
from training.model import Detector, losses
from training.soap import Soap

STREAMS, CLIPS, HOPS = 384, 2, 64
BATCHES = 4  # to a step; each is small enough for the processor's cache
_USUAL_NOTES = 80  # in a clip
_WEIGHTS = torch.tensor([1.0, 0.3, 0.15, 3.0, 0.7])  # of the losses
_WARM_UP, _SAVE_EVERY = 100, 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", help="folders of shards")
    parser.add_argument("out", type=Path, help="the weights (.npz); the checkpoint goes beside it")
    parser.add_argument("--start", type=Path, help="weights (.npz) to train on from")
    parser.add_argument("--units", type=int, default=64, help="a multiple of 32")
    parser.add_argument("--steps", type=int, default=56000)
    parser.add_argument("--cooling", type=int, help="last steps, at a falling rate: two thirds")
    parser.add_argument("--rate", type=float, default=3e-3)
    parser.add_argument(
        "--sparse", type=float, default=1, help="most weight of a clip of few notes"
    )
    arguments = parser.parse_args()
    cooling = arguments.cooling or 2 * arguments.steps / 3
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    checkpoint = arguments.out.with_suffix(".pt")
    saved = torch.load(checkpoint, weights_only=True) if checkpoint.exists() else {}
    done = saved.get("step", 0)
    batches = Batches(arguments.clips, STREAMS, CLIPS, HOPS, SEED + done)
    model = Detector(arguments.units, batches.features)
    if arguments.start:
        model.adopt(read_archive(arguments.start, "detector", VERSION)[1])
    optimiser = Soap(model.parameters(), weight_decay=0.01)
    if saved:
        model.load_state_dict(saved["model"])
        optimiser.load_state_dict(saved["optimiser"])
    states = torch.zeros(2, STREAMS * KEYS, arguments.units)
    sums, began = torch.zeros(len(_WEIGHTS)), time.monotonic()
    for step in range(done + 1, arguments.steps + 1):
        optimiser.zero_grad()
        for _ in range(BATCHES):
            batch, streams, fresh = batches.next()
            states.view(2, STREAMS, -1)[:, fresh] = 0
            runs = torch.from_numpy(streams[0] * KEYS + batch.runs)
            state = states.index_select(1, runs)
            with torch.autocast("cpu", torch.bfloat16):
                outputs = model(batch, state)
            states.index_copy_(1, runs, state)
            # A mistake stands out where little is played.
            weights = (_USUAL_NOTES / (batch.notes + 1)).clamp(1, arguments.sparse)
            parts = losses(outputs, batch.targets, weights) / (BATCHES * CLIPS * HOPS)
            (parts @ _WEIGHTS).backward()
            sums += parts.detach()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0)
        share = min(1, step / _WARM_UP, (arguments.steps + 1 - step) / cooling)
        optimiser.param_groups[0]["lr"] = arguments.rate * share
        optimiser.step()
        if step % _SAVE_EVERY == 0 or step == arguments.steps:
            means = " ".join(f"{mean:.3f}" for mean in sums / _SAVE_EVERY)
            print(f"step {step}, {time.monotonic() - began:.0f} s: {means}", flush=True)
            sums.zero_()
            with atomic(checkpoint) as file:
                saved = {"model": model.state_dict(), "optimiser": optimiser.state_dict()}
                torch.save({**saved, "step": step}, file)
            write_archive(arguments.out, "detector", VERSION, {"steps": step}, model.export())


if __name__ == "__main__":
    main()
