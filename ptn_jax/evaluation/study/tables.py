"""Tables of text, as Markdown and as LaTeX."""

import re
from typing import NamedTuple

import numpy as np

from ptn_jax.evaluation.statistics import Score, half_interval

_LATEX = {
    "±": r"$\pm$",
    "−": "$-$",
    "*": "$^*$",
    "~": r"\~{}",
    "^": r"\^{}",
    "\\": r"\textbackslash{}",
}


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] + ["---:"] * (len(self.header) - 1), *self.rows]
        body = "".join(f"| {' | '.join(line)} |\n".replace("*", r"\*") for line in lines)
        return f"**{self.title}**\n\n{body}"

    def latex(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"[±−*~^\\%&#_${}]", lambda hit: _LATEX.get(hit[0], "\\" + hit[0]), text)

        header, *rows = (
            " & ".join(map(escaped, line)) + r" \\" for line in [self.header, *self.rows]
        )
        lines = [
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{escaped(self.title)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, 6), digits, fractional=False, trim="-")


def cell(score: Score | None, is_difference: bool, is_time: bool) -> str:
    if score is None:
        return "-"
    if is_time:
        figure = (
            f"{_rounded(score.seconds.mean(), 2)} ± {_rounded(half_interval(score.seconds), 1)}"
        )
    else:
        figure = f"{score.accuracy:{'+' * is_difference}.1f} ± {score.ci95:.1f}"
    return f"{figure} (n={len(score.per_episode)})"
