import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax.system import files
from ptn_jax.system.journal import Journal


def squares(path, numbers):
    journal = Journal(path)
    found = journal.complete(
        [str(n) for n in numbers],
        lambda places: [numbers[p] for p in places],
        lambda batch: [np.array(n * n) for n in batch],
        2,
        "squares",
        "number",
    )
    return [int(found[str(n)]) for n in numbers], journal.computed.total()


def test_work_is_done_once(tmp_path):
    assert squares(tmp_path / "j", [1, 2, 2, 3]) == ([1, 4, 4, 9], 3)
    assert squares(tmp_path / "j", [3, 4]) == ([9, 16], 1)


def test_a_damaged_journal_is_made_again(tmp_path, capsys):
    (tmp_path / "j").write_bytes(b"rubbish" * 999)
    assert squares(tmp_path / "j", [3]) == ([9], 1)
    assert "damaged" in capsys.readouterr().err


def test_a_failed_write_leaves_the_old_file(tmp_path):
    files.write_text(tmp_path / "f", "old")
    with pytest.raises(InputError, match="No space left"), files.atomic(tmp_path / "f") as draft:
        draft.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
