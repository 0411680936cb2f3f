"""This module runs `ptn review`: it embeds the pile, serves the page, and writes the labels."""

import contextlib
import secrets
import socket
import threading
import webbrowser
from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.labeling import reconciling
from ptn_jax.labeling.commands import class_sizes
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import augmentations, workload
from ptn_jax.labeling.job import LabellingJob, started
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.run_folder import label_files
from ptn_jax.labeling.run_folder.record import NAME
from ptn_jax.methods import priors
from ptn_jax.review import background, growth, proposals, server, tokens
from ptn_jax.review.session import Session
from ptn_jax.system.messages import say, warn


def _serve(session: Session, out: Path, listener: socket.socket, *, opens_browser: bool) -> None:
    """Print the page's address, and serve the page until the command is stopped."""
    token, ticket = tokens.of_folder(out), secrets.token_urlsafe(24)
    site = f"http://{server.HOST}:{listener.getsockname()[1]}/"

    def announce() -> None:
        say("Open this address in a browser. Ctrl-C writes the labels and stops.")
        print(f"{site}?token={token}", flush=True)
        if opens_browser:
            threading.Thread(
                target=webbrowser.open, args=(f"{site}?ticket={ticket}",), daemon=True
            ).start()

    with contextlib.suppress(KeyboardInterrupt):
        server.serve(server.application(session, out, token, ticket), listener, announce)


def review(
    job: LabellingJob, listener: socket.socket, *, target: float | None, opens_browser: bool
) -> str:
    """Serve the page until the command is stopped, write the labels, and return a summary."""
    inputs, out = job.inputs, job.record.out
    prior, with_transfer = job.settings.prior, job.settings.transfer
    with started(job) as cache:
        ledger = Ledger(job.record)
        ledger.release_held()
        if inputs.classes and not ledger.events:
            priors.shares(prior, inputs.classes, "--prior")
        intake = workload.Intake(inputs, job.encoder, job.rendering, cache, job.ready)
        if with_transfer or inputs.corrections or inputs.is_audit:
            intake.embed()
        else:
            growth.embed_first_part(intake, ledger.decisions)
        work = intake.workload()
        if len(work.table.pictures) < 2:
            raise InputError(f"{inputs.unlabeled} has one image. A review needs more.")
        reconciling.with_examples(ledger, work)
        if not work.waiting:
            reconciling.with_pile(ledger, work)
        if target is not None:
            ledger.set_target(target)
        if with_transfer:
            augmentations.adapt(work, work.known(ledger.decisions).labels)
        say("Mapping the pile.")
        session = Session(work, Solver(work.augmented), ledger, job.settings)
        with contextlib.closing(session):
            with (
                growth.embedding_the_rest(intake, session),
                background.hashing_pixels(session),
            ):
                _serve(session, out, listener, opens_browser=opens_browser)
            session.wait()
            if session.workload.waiting:
                return (
                    "Stopped before the whole pile was embedded, so no labels were written. The "
                    "features and any decisions are saved: run the same command to go on."
                )
            if len(session.known.numbers) < 2:
                return (
                    f"Stopped, with too few classes to label by. Any decisions are in {out / NAME}."
                )
            say("Writing the labels.")
            if unused := proposals.shares(prior, session.known)[1]:
                warn(unused)
            claim = session.save(out) or "Their accuracy has not been checked."
            if changed := session.changed_files.sentence():
                warn(changed)
            note = session.workload.note_on_corrections(ledger.decisions, session.delivered.classes)
            claim = f"{claim} {note}".strip()
    return (
        f"{class_sizes(job.record)}\n"
        f"The labels are in {out / label_files.CSV}. {claim} Run the same command to go on."
    )
