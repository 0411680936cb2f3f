"""Taking decisions in a review of the `home` fixture's pile."""

from pathlib import Path

from ptn_jax.review import browsing
from ptn_jax.review.api import Api
from tests.made_up import COLOURS

OUT = Path("out")


def ids(session):
    """By the file's stem."""
    names = (Path(own.name).stem for own in session.workload.table.pictures)
    return dict(zip(names, session.contents, strict=True))


def give(session, **labels):
    event = session.label({ids(session)[stem]: label for stem, label in labels.items()})
    session.wait()
    return event


def rename(session, number, name):
    return Api(session, OUT).answer("rename", {"class": number, "name": name})["event"]


def undo(session, event):
    Api(session, OUT).answer("undo", {"event": event})


def counts(session):
    return {own["name"]: own["count"] for own in browsing.overview(session)["classes"]}


def started(session):
    give(session, **{f"{colour}_0": colour for colour in COLOURS})
    return session
