import os
import signal
import sys
from pathlib import Path

import hypothesis
import pytest

os.environ["JAX_NUM_CPU_DEVICES"] = "4"
os.environ["JAX_PLATFORMS"] = "cpu"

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
