"""This module sets a table as Markdown or as LaTeX, so that any text in it stays text."""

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
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",  # After a row's end, it would start an argument.
    "]": "{]}",
    '"': "''",
} | {character: "\\" + character for character in "%&#_${}"}
# These are the accented letters that pdflatex can set without any package.
_PLAIN_LATEX = re.compile("[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]")


def _in_latex(text: str) -> str:
    """Return the text as LaTeX. A character that it can't set is given by its code point."""
    return "".join(
        _LATEX.get(letter, letter if _PLAIN_LATEX.match(letter) else f"(U+{ord(letter):04X})")
        for letter in text
    )


def _latex_heading(text: str) -> str:
    """Return a column's heading with a line for each phrase, so that the table fits the page."""
    phrases = [_in_latex(phrase) for phrase in text.split(", ")]
    if len(phrases) == 1:
        return phrases[0]
    return r"\begin{tabular}[b]{@{}r@{}}" + r" \\ ".join(phrases) + r"\end{tabular}"


def _in_markdown(text: str) -> str:
    """Return the text as Markdown, in which an underscore inside a word is already plain."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"[\\`*|<\[$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable)


class TextTable(NamedTuple):
    """A text table holds a title, a header and rows, as plain text that is not yet escaped."""

    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        """Return the table in Markdown, under its title in bold."""
        lines = [self.header, ["---"] + ["---:"] * (len(self.header) - 1), *self.rows]
        body = "".join(f"| {' | '.join(map(_in_markdown, line))} |\n" for line in lines)
        return f"**{_in_markdown(self.title)}**\n\n{body}"

    def latex(self) -> str:
        """Return the table as a LaTeX `table` that needs no package."""
        header = " & ".join(map(_latex_heading, self.header)) + r" \\"
        rows = [" & ".join(map(_in_latex, row)) + r" \\" for row in self.rows]
        lines = [
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{_in_latex(self.title)}}}",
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
    """Return a number with so many significant digits, and no exponent."""
    return np.format_float_positional(round(value, 6), digits, fractional=False, trim="-")


def cell(score: Score | None, *, is_difference: bool, is_time: bool) -> str:
    """Return a cell of the study's tables: a mean, its interval, and the number of episodes."""
    if score is None:
        return "-"
    if is_time:
        figure = (
            f"{_rounded(score.seconds.mean(), 2)} ± {_rounded(half_interval(score.seconds), 1)}"
        )
    else:
        sign = "+" if is_difference else ""
        figure = f"{score.accuracy:{sign}.1f} ± {score.ci95:.1f}"
    return f"{figure} (n={len(score.per_episode)})"
