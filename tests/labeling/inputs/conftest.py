import os
from pathlib import Path

import pytest

from ptn_jax.labeling.inputs import labeled_files, listing, summary
from tests.made_up import picture, put


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Makes a distinct image at each of some paths, in a new current folder."""
    monkeypatch.chdir(tmp_path)
    seeds = iter(range(10_000))
    return lambda *names: [put(Path(name), picture("red", next(seeds))) for name in names]


@pytest.fixture
def understood(files, capsys):
    """Lists the inputs as a command does. Gives the labels by place, and what was said."""

    def listed(labeled, pile="pile", **layout):
        if not Path(pile).exists():
            files(f"{pile}/other.png")
        inputs = listing.of([Path(labeled)], [Path(pile)], labeled_files.Layout(**layout))
        summary.of_inputs(inputs)
        labels = {os.path.relpath(p.location): p.label for p in inputs.examples.pictures}
        return labels, capsys.readouterr().err

    return listed
