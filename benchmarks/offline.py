"""Offline transcribers of piano, each with its own defaults and on one thread."""

import contextlib
import functools
import io
from importlib.resources import files
from typing import Any

from benchmarks.common import Piece
from pyonmf.events import Note
from pyonmf.io.audio import resampled


@functools.cache
def _basic_pitch_model() -> Any:
    import basic_pitch
    import onnxruntime
    from basic_pitch.inference import Model

    path = basic_pitch.build_icassp_2022_model_path(basic_pitch.FilenameSuffix.onnx)
    model, options = Model(path), onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    model.model = onnxruntime.InferenceSession(str(path), options)
    return model


def basic_pitch_notes(piece: Piece) -> list[Note]:
    from basic_pitch.inference import predict

    with contextlib.redirect_stdout(io.StringIO()):
        events = predict(piece.path, _basic_pitch_model())[2]
    return [Note(a, b, int(key), round(127 * level)) for a, b, key, level, _ in events]


@functools.cache
def _transkun_model() -> Any:
    import moduleconf
    import torch

    torch.set_num_threads(1)
    folder = files("transkun") / "pretrained"
    described = moduleconf.parseFromFile(str(folder / "2.0.conf"))["Model"]
    model = described.module.TransKun(conf=described.config)
    saved = torch.load(str(folder / "2.0.pt"), map_location="cpu", weights_only=True)
    model.load_state_dict(saved.get("best_state_dict") or saved["state_dict"], strict=False)
    return model.eval().requires_grad_(False)


def transkun_notes(piece: Piece) -> list[Note]:
    """Its notes end with their keys, so the pedal that it reports prolongs them here."""
    import torch

    model = _transkun_model()
    events = model.transcribe(
        torch.from_numpy(resampled(piece.audio, piece.rate, model.fs)[:, None])
    )
    pedals = [event for event in events if event.pitch == -64]
    notes, next_s = [], dict.fromkeys(range(128), len(piece.audio) / piece.rate + 1)
    for e in sorted((e for e in events if e.pitch > 0), key=lambda e: -e.start):
        end_s = next((pedal.end for pedal in pedals if pedal.start <= e.end < pedal.end), e.end)
        start_s = max(e.start, 0)
        end_s = max(start_s + 0.01, min(end_s, next_s[e.pitch]))
        notes.append(Note(start_s, end_s, e.pitch, e.velocity))
        next_s[e.pitch] = start_s
    return notes[::-1]


PEERS = {"basic-pitch": basic_pitch_notes, "transkun": transkun_notes}
