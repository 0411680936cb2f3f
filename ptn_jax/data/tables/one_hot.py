"""A column for each class, with one 1 in each row, as Roboflow and ISIC write them."""

from ptn_jax.data.tables import label_cells
from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import Table, word

_ONES, _ZEROS = {"1", "1.0", "1,0", "true"}, {"0", "0.0", "0,0", "false", ""}


def labels(table: Table, rivals: list[int]) -> list[Label] | None:
    """None, if the table is not of this form. `rivals` could otherwise hold the labels."""
    columns = {
        place: [cell.lower() for cell in table.column(place)]
        for place in table.other_columns
        if place < len(table.header) and table.header[place].strip()
    }
    binary = {place: own for place, own in columns.items() if set(own) <= _ONES | _ZEROS}
    in_use = [set(own) for own in binary.values() if set(own) & _ONES]
    if len(in_use) < 2 or any(values <= _ONES for values in in_use):
        return None
    names = [table.name(place) for place in binary]
    marked = [
        [name for name, cell in zip(names, row, strict=True) if cell in _ONES]
        for row in zip(*binary.values(), strict=True)
    ]
    if set(rivals) - set(binary) and any(len(own) != 1 for own in marked):  # flags beside a label
        return None
    return [label_cells.of_names([n for n in own if word(n) != "unlabeled"]) for own in marked]
