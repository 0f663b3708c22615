from pathlib import Path

import numpy as np
import pytest
import soundfile
from sklearn.cluster import AffinityPropagation
from support import FIXTURES, RATE, melody, pitches, synthesise

from pyonmf import Dictionary, Transcriber, transcribe
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.evaluate.scoring import frame_f1
from pyonmf.events import key_name
from pyonmf.io.notes import write_notes
from pyonmf.learn import clusters
from pyonmf.learn.keys import rank_one
from pyonmf.learn.samples import named_keys, read_samples
from pyonmf.learn.soundcheck import SoundCheck


def note_folder(name, keys, shift=0, instrument="piano"):
    Path(name).mkdir(parents=True)
    for key in keys:
        audio = synthesise(melody([key], length_s=1, instrument=instrument))
        soundfile.write(f"{name}/{key_name(key + shift)}.WAV", audio, RATE)
    return name


@pytest.mark.parametrize(
    ("stems", "keys"),
    [
        (["Ds1v14", "A0v4"], [27, 21]),
        (["Piano.ff.Db4", "Piano.mf.B3"], [61, 59]),
        (["D#1vH", "C4vL"], [27, 60]),
        (["take 2 level 3 60", "take 2 level 3 61"], [60, 61]),
    ],
)
def test_names_are_read(stems, keys):
    assert named_keys(stems) == keys


@pytest.mark.parametrize("preset", ["balanced", "classic", "exemplar"])
def test_learning_from_an_untidy_folder(cli, preset):
    folder = note_folder("my notes/mf", range(48, 76, 3), shift=-12)
    for name in (".DS_Store", "._C3.wav", "notes.txt", "G7.wav"):
        Path(folder, name).write_text("not audio")
    report = cli("learn", "my notes", "-o", "d.npz", "--preset", preset)
    assert "1 octave low" in report and "10 keys from their own notes" in report
    assert report.count("skipped") == 1
    played = melody([52, 60, 65, 71])
    brief = {"min_duration_s": 0.2} if preset == "exemplar" else {}  # its attacks are blurred
    assert pitches(
        transcribe(synthesise(played), RATE, preset=preset, dictionary="d.npz", **brief)
    ) == pitches(played)


def test_a_top_note_that_is_the_sharp_key_below_is_skipped():
    folder, said = note_folder("notes", [60, 64, 67, 72, 100]), []
    for named, sounding in ((103, 103.45), (105, 104.45)):
        audio = synthesise(melody([103], length_s=1), tuning_hz=440 * 2 ** ((sounding - 103) / 12))
        soundfile.write(f"notes/{key_name(named)}.wav", audio, RATE)
    kept = sorted(sample.pitch for sample in read_samples(folder, said.append))
    assert kept == [60, 64, 67, 72, 100, 103] and "named A7 but sounds like G#7" in said[0]


@pytest.mark.parametrize("selector", clusters.SELECTORS)
def test_exemplar_options(cli, selector):
    options = ("--preset", "exemplar", "--exemplars", 4, "--rows", 60, "--select", selector)
    cli("learn", note_folder("notes", [60, 63]), "-o", "d.npz", *options)
    learned = Dictionary.load("d.npz")
    assert 3 <= np.sum(learned.pitches == 60) <= 5 and 40 <= learned.templates.shape[1] <= 80


def blobs():
    rng = np.random.default_rng(0)
    return clusters.l1_distances(np.repeat(10 * np.eye(5), 20, 0) + rng.normal(size=(100, 5)))


@pytest.mark.parametrize("selector", clusters.SELECTORS.values())
def test_selectors_find_the_middle_of_each_cluster(selector):
    distances = blobs()
    middles = [i + distances[i : i + 20, i : i + 20].sum(1).argmin() for i in range(0, 100, 20)]
    chosen = selector(distances, 5)
    assert list(chosen // 20) == [0, 1, 2, 3, 4]
    assert distances[chosen].min(0).sum() <= 1.05 * distances[middles].min(0).sum()


def test_affinity_propagation_agrees_with_scikit_learn():
    options = {"damping": 0.8, "preference": -40, "affinity": "precomputed", "random_state": 0}
    theirs = AffinityPropagation(**options).fit(-blobs().astype(float)).cluster_centers_indices_
    ours = clusters.affinity_exemplars(blobs(), -40)
    owners = blobs()[ours].argmin(
        axis=0
    )  # scikit-learn ends by moving each to its cluster's medoid
    middles = [
        np.where(owners == k, blobs()[owners == k].sum(0), np.inf).argmin() for k in range(5)
    ]
    assert middles == list(theirs)


def test_rank_one_template_has_activations_that_peak_at_one():
    shape = np.random.default_rng(0).random(50)
    np.testing.assert_allclose(rank_one(np.outer([0.2, 3, 1], shape)), 3 * shape, rtol=1e-6)


def duet():
    rng = np.random.default_rng(0)
    upper = melody(rng.integers(64, 74, 24), 0.5, 0.48, instrument="reed")
    return upper + melody(rng.integers(52, 66, 17), 0.7, 0.68, instrument="brass")


@pytest.mark.parametrize("labels", ["notes.csv", "notes.mid"])
def test_an_ensemble_is_learned_from_the_labelled_stretch_alone(cli, labels):
    audio, known = synthesise(duet()), [note for note in duet() if note.start_time_s < 6]
    write_notes(labels, known)
    for name, sound in (("all", audio), ("start", audio[: 7 * RATE])):
        soundfile.write(f"{name}.wav", sound, RATE)
        cli("learn", f"{name}.wav", "--labels", labels, "--preset", "ensemble", "-o", f"{name}.npz")
    np.testing.assert_array_equal(*(Dictionary.load(f).templates for f in ("all.npz", "start.npz")))
    found = transcribe(audio, RATE, preset="ensemble", dictionary="all.npz")
    assert frame_f1(found, duet(), instruments=True, after_s=7) > 85


def test_instruments_are_learned_from_folders_and_give_cents(cli):
    for name in ("reed", "brass"):
        note_folder(f"band/{name}", range(52, 76, 4), instrument=name)
    cli("learn", "band", "--preset", "ensemble", "--mono", "all", "-o", "d.npz")
    audio = synthesise(melody([62], instrument="reed"), tuning_hz=440 * 2 ** (25 / 1200))
    transcriber = Transcriber(RATE, "ensemble", "d.npz", tuning=440, instruments="brass,reed")
    (event,) = (event for event in transcriber.process(audio) if event.is_on)
    assert (event.pitch, event.instrument, event.channel) == (62, "reed", 2)
    assert event.cents == pytest.approx(25, abs=10)


@pytest.mark.parametrize("preset", ["balanced", "classic", "exemplar"])
def test_labels_adapt_a_piano_dictionary(cli, preset):
    played = melody([60, 64, 60, 64], instrument="reed")
    soundfile.write("take.wav", synthesise(played), RATE)
    write_notes("take.mid", played)
    cli("learn", "take.wav", "--labels", "take.mid", "--preset", preset, "-o", "d.npz")
    learned = Dictionary.load("d.npz")
    base = shipped_dictionary(learned.method)
    assert set(base.pitches[(learned.templates != base.templates).any(axis=1)]) == {60, 64}
    if preset == "classic":  # the reed has almost no second partial
        row, second = 60 - 21, round(523 / 12.3)
        assert learned.templates[row, second] < 0.5 * base.templates[row, second]


def test_a_chromatic_scale_is_enough(cli):
    soundfile.write("scale.wav", synthesise(melody(range(55, 70), 0.7, 0.6)), RATE)
    assert "15 keys from their own notes" in cli("learn", "scale.wav", "-o", "d.npz")


def test_sound_check_asks_again_for_a_wrong_or_clipped_note():
    said, audio = [], synthesise(melody([60, 65, 63, 63, 66], 1.6, 1.2))
    audio[round(3.4 * RATE) : 5 * RATE] *= 20
    check = SoundCheck([60, 63, 66], RATE, said.append)
    for block in np.array_split(np.clip(audio, -1, 1), 300):
        check.hear(block)
    assert check.done and [sample.pitch for sample in check.samples] == [60, 63, 66]
    assert any("sounded like F4" in line for line in said) and any(
        "clipped" in line for line in said
    )


def test_version_1_dictionary_opens_whole():
    stored = Dictionary.load(FIXTURES / "dictionary-v1.npz")
    assert stored.instruments == stored.mono == ("reed", "brass")
    found = transcribe(synthesise(duet()), RATE, preset="ensemble", dictionary=stored)
    assert frame_f1(found, duet(), instruments=True) > 85
