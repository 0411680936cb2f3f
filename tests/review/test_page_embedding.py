"""These tests review a pile that opens while it is still being embedded."""

import signal
from pathlib import Path

from tests.labelled import assert_right, table
from tests.made_up import finish
from tests.review.tab import expect

# The page opens after one batch, and the next waits for the file `go`.
SLOW = """
import os, time
from ptn_jax.encoders import embedding
from ptn_jax.review import growth
embedding._PIXELS_PER_DEVICE["cpu"] = 1
growth._LEAST_EMBEDDED, growth._SECONDS_WORTH_WAITING = 12, 0
add_part = growth._add_part
def held(intake, session, stop):
    while not (os.path.exists("go") or stop.wait(0.05)):
        pass
    add_part(intake, session, stop)
growth._add_part = held
"""


def test_a_slow_pile_is_reviewed_in_part_while_the_rest_is_embedded(serve, tab_at, home):
    process, address = serve("--labeled=examples", prelude=SLOW)
    tab = tab_at(address)
    expect(tab.find("#model")).to_have_text("Embedding 18 more images…")
    expect(tab.find("#summary")).to_contain_text("0 of 30 labelled")  # Examples don't count.
    tab.press("l")
    assert len(tab.names()) == 12
    fits_none = tab.names()[0]
    tab.press("n")
    for screen in "ec":
        tab.press(screen, "Enter")
        expect(tab.message).to_contain_text("18 are still being embedded")
        tab.reload()
    process.send_signal(signal.SIGINT)
    assert "no labels were written" in finish(process)
    assert not (home / "out/labels.csv").exists()

    process, address = serve("--labeled=examples", prelude=SLOW)
    tab = tab_at(address, polls=True)
    expect(tab.find("#lists .class", has_text="None of these")).to_contain_text("1")
    expect(tab.find("#model")).to_contain_text("Embedding")
    tab.press("l")
    shown = tab.captions()
    (home / "go").touch()
    expect(tab.find("#model")).to_have_text("")
    assert tab.captions() == shown
    tab.press("Enter")  # The rows have new numbers by now, and the page's images are the same.
    expect(tab.find("#summary")).to_contain_text(f"{len(shown) + 1} of 30 labelled")
    process.send_signal(signal.SIGINT)
    finish(process)
    labels = table()
    assert list(labels) == sorted(labels)
    assert labels.pop(fits_none) == ""
    assert_right(labels, 29)


def test_a_resumed_review_opens_on_the_decided_images_though_the_cache_is_gone(
    serve, tab_at, home, opened, monkeypatch
):
    session = opened(Path("examples"))
    green = [f"{copy % 2}/green_{copy}.png" for copy in range(10)]
    rows = [
        row for row, picture in enumerate(session.workload.table.pictures) if picture.name in green
    ]
    session.label({session.contents[row]: "green" for row in rows})
    session.hash_pixels()

    monkeypatch.setenv("PTN_CACHE", str(home / "empty cache"))
    _, address = serve("--labeled=examples", prelude=SLOW)
    tab = tab_at(address)
    assert tab.find("#model").inner_text() == "Embedding 10 more images…"
    assert "10 of 30 labelled" in tab.find("#summary").inner_text()
    tab.press("l")
    assert len(tab.names()) == 10  # Three batches of four, one of which began with two decided.
