import os
import signal
import sys
from pathlib import Path

import hypothesis
import numpy as np
import pytest

os.environ["JAX_NUM_CPU_DEVICES"] = "4"
os.environ["JAX_PLATFORMS"] = "cpu"
# No gs:// path may lead to Google's servers, or to a search for credentials.
os.environ["STORAGE_EMULATOR_HOST"] = "http://127.0.0.1:9"
os.environ["FSSPEC_GCS"] = '{"token": "anon", "project": "tests", "use_listings_cache": false}'
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"
os.environ["EPATH_USE_TF"] = "false"

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The workers and their subprocesses share compiled programs, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("PTN_CACHE", str(base / "cache"))
    from ptn_jax.system import runtime

    runtime.keep_compiled_programs()


@pytest.fixture(scope="session")
def real_data():
    if "PTN_DATA" not in os.environ:
        pytest.skip("PTN_DATA does not name a folder of real data")
    return Path(os.environ["PTN_DATA"])


@pytest.fixture
def ptn(monkeypatch, capsys):
    """Runs a command in this process. Returns its output; with `fails`, its error message."""
    from ptn_jax.launch import cli

    def run(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["ptn", *map(str, arguments)])
        handler = signal.getsignal(signal.SIGTERM)
        status = 0
        try:
            cli.main()
        except SystemExit as stop:
            status = stop.code
        finally:
            signal.signal(signal.SIGTERM, handler)
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        return f"{err}{status}" if fails else err + out

    return run


@pytest.fixture
def home(tmp_path, monkeypatch):
    """One or two examples of three colours, and a pile of ten each whose names tell the colour."""
    from tests.made_up import COLOURS, picture, put, tiny_model

    monkeypatch.chdir(tmp_path)
    tiny_model(tmp_path / "encoder")
    seeds = iter(np.random.default_rng(list(tmp_path.name.encode())).integers(2**32, size=99))
    for number, colour in enumerate(COLOURS):
        for copy in range(1 + number % 2):
            put(tmp_path / f"examples/{colour}/{copy}.png", picture(colour, next(seeds)))
        for copy in range(10):
            put(
                tmp_path / f"pile/{copy % 2}/{colour}_{copy}.png",
                picture(colour, next(seeds), (24, 20 + copy)),
            )
    return tmp_path
