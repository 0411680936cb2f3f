"""Merge the results of `ptn evaluate` into one table, in LaTeX, Markdown or CSV.

ptn table one_shot.json five_shots.json --out=table.tex
"""

from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.launch.script import Script

script = Script(__doc__, takes_files=True)
script.path("out", "The .tex, .md or .csv file to write. Without it, the table is only printed.")


@script.main
def main() -> str:
    """Merge the results files, and return the table as Markdown."""
    if not script.files:
        raise InputError("Give one or more results files: ptn table results.json --out=table.tex")
    from ptn_jax.evaluation import merged_table

    out = script.flags.out
    markdown = merged_table.write([*map(Path, script.files)], Path(out) if out else None)
    return f"{markdown}\nWrote {out}" if out else markdown.rstrip()


if __name__ == "__main__":
    script.run()
