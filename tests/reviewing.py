"""Taking decisions in a review of the `home` fixture's pile."""

from pathlib import Path

from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, replay
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.review import browsing
from ptn_jax.review.api import Api
from tests.made_up import COLOURS

OUT = Path("out")
REVIEW = (
    "review",
    "--unlabeled=pile",
    "--out=out",
    "--encoder=encoder",
    "--image_size=16",
    "--nobrowser",
)


def ids(session):
    """Return each image's id, by its file's stem."""
    names = (Path(picture.name).stem for picture in session.workload.table.pictures)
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
    return {entry["name"]: entry["count"] for entry in browsing.overview(session)["classes"]}


def stored_labels(session):
    """Return a person's labels by file name, as a restart would read them from the disk."""
    decisions = replay(RunRecord(OUT).events())
    names = decisions.names | {NONE_OF_THESE: "None of these", SKIPPED: "Can't tell"}
    return {
        session.workload.table.pictures[session.row_of(content)].name: names[
            decisions.resolved(label)
        ]
        for content, label in decisions.labels.items()
    }


def started(session):
    give(session, **{f"{colour}_0": colour for colour in COLOURS})
    return session
