"""This module brings a review's log up to date with the files as they are now."""

import collections
from collections.abc import Sequence

from ptn_jax.data.boxes import name_of
from ptn_jax.errors import counted, first_few
from ptn_jax.labeling.decisions.events import SKIPPED, UNDECIDED
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import identity
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs.corrections import Correction
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import say, warn

_NAMES_SHOWN = 20


def _renamed(ledger: Ledger, work: Workload, name: str) -> int | None:
    """Return the class that a new name in `--labeled` replaces, or None if it is a new class.

    That is a class whose old name has gone from `--labeled`, and that most of these examples had.
    """
    decisions, contents = ledger.decisions, list(work.table.row_of)
    present = {decisions.resolved(decisions.given.get(given, -1)) for given in work.inputs.classes}
    vanished = set(map(decisions.resolved, decisions.given.values())) - present - {UNDECIDED}
    if not vanished or name not in work.given.values():
        return None
    rows = [row for row, given in work.given.items() if given == name]
    earlier = [decisions.given_images.get(contents[row]) for row in rows]
    votes = collections.Counter(decisions.resolved(old) for old in earlier if old is not None)
    for number, count in votes.most_common(1):
        if number in vanished and 2 * count > votes.total():
            return number
    others = ", ".join(sorted(repr(decisions.names[number]) for number in vanished))
    warn(
        f"--labeled has a new class {name!r}, and no longer {others}, which the review keeps. "
        "If they are the same, merge them in `ptn review`."
    )
    return None


def with_examples(ledger: Ledger, work: Workload) -> None:
    """Record the classes and the examples of `--labeled` that the log doesn't have yet."""
    numbers: dict[str, int | str] = {}
    for name in [name for name in work.inputs.classes if name not in ledger.decisions.given]:
        numbers[name] = name
        if (number := _renamed(ledger, work, name)) is not None:
            say(f"{name!r} in --labeled has the images of {ledger.decisions.names[number]!r}.")
            # A name that the person chose in the review stays.
            if ledger.decisions.names[number] in ledger.decisions.given:
                ledger.record({"kind": "rename", "class": number, "name": name})
            numbers[name] = number
    names, classes = ledger.numbered(numbers, len(work.table.row_of), as_given=True)
    decisions, contents = ledger.decisions, list(work.table.row_of)
    class_of = decisions.given | names
    images = {
        contents[row]: class_of[name]
        for row, name in work.given.items()
        if decisions.given_images.get(contents[row]) != class_of[name]
    }
    if not (names or images):
        return
    # An example that has been given another class since its review has the person's latest word.
    moved = {
        content: number
        for content, number in images.items()
        if content in decisions.labels
        and decisions.resolved(decisions.given_images.get(content, number))
        != decisions.resolved(number)
    }
    ledger.record({"kind": "given", "classes": classes, "names": names, "images": images})
    if moved:
        say(f"{len(moved):,} reviewed images have another class in --labeled now, which is taken.")
        ledger.record({"kind": "label", "labels": moved})


def _stand_ins(ledger: Ledger, rows: dict[str, Correction]) -> dict[str, Correction]:
    """Return the model's surest guess of each class that has no example left, to be one."""
    decisions = ledger.decisions
    named = {*decisions.names.values(), *decisions.given, *decisions.former_names}
    named |= {
        str(correction.picture.label) for correction in rows.values() if correction.kind != "model"
    }
    surest = {
        correction.picture.label: content
        for content, correction in sorted(rows.items(), key=lambda pair: pair[1].confidence)
        if correction.picture.label not in named
    }
    if surest:
        warn(
            f"No example is left of {', '.join(map(repr, surest))}, so the model's surest guess of "
            "each is taken as one. Give your examples as a second --labeled."
        )
    return {content: rows[content] for content in surest.values()}


def _take_renames(ledger: Ledger, corrections: Sequence[Correction]) -> None:
    """Rename the classes that have another name throughout a copy, once only."""
    decisions = ledger.decisions
    for old, new in dict.fromkeys(c.renaming for c in corrections if c.renaming):
        numbers = decisions.former_names | {name: n for n, name in decisions.names.items()}
        number, mark = numbers.get(old), digest("rename", old, new)
        if (
            number is not None
            and decisions.resolved(number) >= 0
            and mark not in decisions.corrections
        ):
            say(f"The class {old!r} is renamed {new!r}.")
            ledger.record({"kind": "rename", "class": number, "name": new, "corrections": [mark]})


def _take_corrections(ledger: Ledger, work: Workload) -> None:
    """Record a copy's changed rows. Each outranks earlier decisions, so it counts once only."""
    decisions, contents = ledger.decisions, list(work.table.row_of)
    row_at = {
        name_of(p.location, p.box): row
        for p, row in zip(work.pile.pictures, work.pile.rows, strict=True)
    }
    row_at |= {p.name: row for p, row in zip(work.pile.pictures, work.pile.rows, strict=True)}
    rows: dict[str, Correction] = {}
    for correction in sorted(
        work.inputs.corrections, key=lambda correction: correction.kind == "changed"
    ):
        if (
            row := row_at.get(
                correction.picture.name,
                row_at.get(name_of(correction.picture.location, correction.picture.box)),
            )
        ) is not None:
            rows[contents[row]] = correction
        elif correction.kind == "changed":
            warn(f"{correction.picture.name} is not in --unlabeled, so its correction is left out.")
    marks = {
        content: digest(content, correction.picture.label)
        for content, correction in rows.items()
        if correction.kind == "changed"
    }
    changed = [content for content, mark in marks.items() if mark not in decisions.corrections]
    unknown = [
        content
        for content, correction in rows.items()
        if correction.kind == "person"
        and content not in decisions.touched
        and content not in decisions.labels
        and work.table.row_of[content] not in work.given
    ]
    taken = {content: rows[content] for content in changed + unknown} | _stand_ins(ledger, rows)
    if not taken:
        return
    names = {content: str(correction.picture.label) for content, correction in taken.items()}
    # A copy may be older than a class's present name.
    earlier = decisions.former_names | decisions.given
    renamed = {
        name: n
        for name, n in earlier.items()
        if decisions.number_of(name) is None and decisions.resolved(n) >= 0
    }
    choices = {content: renamed.get(name, name) for content, name in names.items()}
    labels, classes = ledger.numbered(choices, len(contents), as_given=True)
    if overruled := [rows[c].picture.name for c in changed if c in decisions.labels]:
        say(f"The corrections replace earlier decisions on {first_few(overruled, _NAMES_SHOWN)}.")
    event = {"kind": "label", "classes": classes, "labels": labels}
    ledger.record(event | {"corrections": [marks[content] for content in changed]})


def _warn_of_lost(ledger: Ledger, work: Workload) -> None:
    decisions = ledger.decisions
    lost = identity.lost(ledger, work.table)
    gone = [content for content in lost if decisions.labels.get(content) != SKIPPED]
    if not gone:
        return

    def described(content: str) -> str:
        path = decisions.paths.get(content) or "an image"
        label = decisions.resolved(decisions.labels.get(content, SKIPPED))
        return f"{path} ({decisions.names.get(label, 'no class')})"

    warn(
        f"{len(gone):,} of the review's decisions match no image, and wait for its return: "
        f"{first_few([*map(described, gone)], _NAMES_SHOWN)}."
    )


def with_pile(ledger: Ledger, work: Workload) -> None:
    """Record all that needs the whole pile: files that have changed, and corrected copies."""
    if count := identity.recognise(ledger, work.table):
        say(f"Files were saved again. The decisions on {counted(count, work.inputs.noun)} hold.")
    _take_renames(ledger, work.inputs.corrections)
    _take_corrections(ledger, work)
    _warn_of_lost(ledger, work)
