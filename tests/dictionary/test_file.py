import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support import RATE

from pyonmf import Dictionary, Note, PyonmfError, transcribe
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.io.archive import write_archive


def test_a_mismatch_names_the_remedy():
    with pytest.raises(PyonmfError, match=r"choose preset classic.*learn --preset balanced"):
        transcribe(np.zeros(99), RATE, dictionary=shipped_dictionary("rank-one"))


def test_a_newer_dictionary_says_so():
    write_archive("d.npz", "dictionary", 99, {}, {})
    with pytest.raises(PyonmfError, match="newer pyonmf"):
        Dictionary.load("d.npz")


@pytest.mark.parametrize(
    "change",
    [
        {"templates": np.full((88, 513), np.nan)},
        {"templates": np.ones((88, 9))},
        {"pitches": np.arange(88) * 9},
    ],
)
def test_inconsistent_contents_are_refused(change):
    replace(shipped_dictionary("rank-one"), **change).save("d.npz")
    with pytest.raises(PyonmfError, match="damaged"):
        Dictionary.load("d.npz")


def test_pickles_are_never_loaded():
    data = io.BytesIO()
    np.save(data, np.array([Note(0, 1, 60)], object))
    with zipfile.ZipFile("d.npz", "w") as archive:
        archive.writestr("header.npy", data.getvalue())
    with pytest.raises(PyonmfError, match="not plain numbers"):
        Dictionary.load("d.npz")
