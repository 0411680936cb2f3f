"""Label a pile in the browser, from no labels to a checked accuracy. Run it again to resume.

ptn review --unlabeled=pile/ --out=labels/ --target=95
ptn review --labeled=dataset/ --out=labels/    # checks labels that already exist
"""

from ptn_jax.launch import labelling_flags, shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
labelling_flags.define(script)
script.text("target", "The accuracy to reach and prove, in percent. Default: the last, or 95.")
script.number("port", None, "The port on 127.0.0.1. Default: 8765, or any that is free.")
script.switch("browser", default=True, help="Open the page in a browser.")


@script.main
def main() -> str:
    """Serve the review until it is stopped, and return a summary."""
    from ptn_jax.labeling import job
    from ptn_jax.labeling.decisions.ledger import parse_target

    flags = script.flags
    target = None if flags.target is None else parse_target(flags.target)
    if flags.dry_run:
        job.listed(labelling_flags.read(script))
        return shared_flags.DRY_RUN_ENDED
    from ptn_jax.review import command, server
    from ptn_jax.system import runtime

    runtime.share_the_gpu()  # A review stays open for hours, and needs it only to embed.
    with server.reserve(flags.port) as listener:
        listed = job.listed(labelling_flags.read(script))
        return command.review(
            listed.with_encoder(), listener, target=target, opens_browser=flags.browser
        )


if __name__ == "__main__":
    script.run()
