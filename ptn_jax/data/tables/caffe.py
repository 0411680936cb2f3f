"""Lists of `path number`, as Caffe and its heirs read them: the label follows the last space."""

from ptn_jax.data.tables.text_tables import Row


def rows_of(text: str) -> list[Row]:
    """None, unless most lines end in a whole number."""
    lines = enumerate(text.splitlines(), 1)
    rows = [Row(number, line.strip().rsplit(None, 1)) for number, line in lines if line.strip()]
    numbered = sum(len(cells) == 2 and cells[1].lstrip("-").isdecimal() for _, cells in rows)
    return rows if 2 * numbered > len(rows) else []
