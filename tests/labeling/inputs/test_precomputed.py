"""`ptn label --features`, on what `ptn embed` wrote."""

import numpy as np
import pytest

from tests.labelled import assert_right, command, records, table
from tests.made_up import finish, picture, pod, put

EMBED = ["embed", "--data=pile", "--encoder=encoder", "--image_size=16", "--out=pile.npz"]
LABEL = [*command()[:-1], "--features=pile.npz"]  # the file gives the image size


def test_a_pod_embeds_and_one_machine_labels_as_it_would_alone(ptn, home):
    for process in pod(*EMBED, "--whole_frame", devices=(1, 1)):
        finish(process)
    assert "embedded 4 new" in ptn(*LABEL)
    from_the_pod = records()
    assert "data:image/jpeg;base64,/9j/" in (home / "out/report.html").read_text()
    assert "embedded 30 new" in ptn(*command())
    for path, record in records().items():
        assert record["probabilities"] == pytest.approx(
            from_the_pod[path]["probabilities"], abs=0.01
        )


def test_an_image_that_changed_since_is_embedded_again(ptn, home):
    ptn(*EMBED, "--whole_frame")
    np.savez_compressed("pile.npz", **dict(np.load("pile.npz")))
    put(home / "pile/0/red_0.png", picture("blue", 4321))
    assert "embedded 5 new" in ptn(*LABEL)
    labels = table()
    assert labels.pop("0/red_0.png") == "blue"
    assert_right(labels, 29)


def test_features_that_are_not_comparable_are_refused(ptn, home):
    ptn(*EMBED)
    assert "--whole_frame" in ptn(*LABEL, fails=True)
    ptn(*EMBED, "--whole_frame")
    assert "another size (16 px)" in ptn(*LABEL, "--image_size=24", fails=True)
    assert "other --bands" in ptn(*LABEL, "--bands=1", fails=True)
    assert "gone.npz" in ptn(*LABEL, "--features=gone.npz", fails=True)
