"""The work that `ptn label` leaves out: what it has done before."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax.labeling.embedding import view_table
from ptn_jax.labeling.inputs.pictures import on_disk
from ptn_jax.labeling.run_folder import label_files
from tests.labelled import command, table


def test_a_run_from_the_cache_gives_the_same_labels_without_jax(ptn, home):
    """The tiny encoder stands for one whose weights are known to fit their network."""
    ptn(*command())
    first = table()
    program = (
        "import sys; from ptn_jax.encoders import pretrained; from ptn_jax.launch import cli\n"
        "pretrained.NAMES = ('encoder',); cli.main(); assert 'jax' not in sys.modules"
    )
    shutil.rmtree("out")
    subprocess.run([sys.executable, "-c", program, *command()], check=True)
    assert table() == first


@given(st.permutations(range(9)))
def test_rows_are_reordered_where_they_are(order):
    rows = np.arange(18).reshape(9, 2)
    wanted = rows[order]
    view_table._reorder(rows, list(order))
    np.testing.assert_array_equal(rows, wanted)


@given(st.lists(st.floats(0, 1, width=32), min_size=1, max_size=6))
def test_probabilities_are_written_to_six_places(values):
    classes, rows = [f"é{number}" for number in range(len(values))], np.array([values] * 2, "f4")
    pictures = [on_disk(name, name) for name in "ab"]
    labelled = label_files.items_of(pictures, "cd", classes, rows, np.zeros(2), np.zeros(2, bool))
    for line in label_files.jsonl_lines(labelled, classes):
        found = json.loads(line)["probabilities"]
        assert found == pytest.approx(dict(zip(classes, values, strict=True)), abs=5.1e-7)


def test_any_name_survives_a_line():
    names = ["100%s", '{} "é" {0}\\']
    pictures = [on_disk(name, name) for name in names]
    labelled = label_files.items_of(
        pictures,
        ["a", "b"],
        names,
        np.array([[0.25, 0.75], [1, 0]]),
        np.zeros(2),
        np.zeros(2, bool),
    )
    first, second = map(json.loads, label_files.jsonl_lines(labelled, names))
    assert first["probabilities"] == {names[0]: 0.25, names[1]: 0.75}
    assert (second["path"], second["label"]) == (names[1], names[0])
