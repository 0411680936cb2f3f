"""Detection, with JAX's joining replaced by a recorder: the real one asks a metadata server."""

import importlib.util
import os

import jax
import pytest

from ptn_jax import InputError
from ptn_jax.system import clusters, hosts
from tests.made_up import put

TPU, NETWORK_CARD = "0x005e", "0x0042"


@pytest.fixture
def joins(monkeypatch, tmp_path):
    """Whether a machine with one Google device, and these variables, tries to join a pod."""
    calls, find_spec = [], importlib.util.find_spec
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given, **_: calls.append(given))
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: name == "libtpu" or find_spec(name)
    )
    monkeypatch.setattr(clusters, "_PCI_DEVICES", tmp_path)
    for name in [name for name in os.environ if name.startswith(("TPU_", "SLURM_", "MEGASCALE_"))]:
        monkeypatch.delenv(name)

    def attempt(device, variables):
        put(tmp_path / "0/vendor", b"0x1ae0\n")
        put(tmp_path / "0/device", device.encode())
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        clusters.join(None, None, None)
        return bool(calls)

    return attempt


@pytest.mark.parametrize(
    ("device", "variables", "wanted"),
    [
        (NETWORK_CARD, {}, False),
        (NETWORK_CARD, {"SLURM_STEP_NUM_TASKS": "1"}, False),
        (NETWORK_CARD, {"SLURM_STEP_NUM_TASKS": "8"}, True),
        (TPU, {}, True),
        (TPU, {"TPU_SKIP_MDS_QUERY": "1"}, False),
        (TPU, {"TPU_WORKER_HOSTNAMES": "localhost"}, False),
        (TPU, {"TPU_PROCESS_BOUNDS": "1,1,1"}, False),
        (TPU, {"TPU_WORKER_HOSTNAMES": "a,b", "TPU_SKIP_MDS_QUERY": "1"}, True),
        (TPU, {"TPU_WORKER_HOSTNAMES": "a", "MEGASCALE_NUM_SLICES": "2"}, True),
    ],
)
def test_only_a_machine_that_may_have_peers_joins(joins, device, variables, wanted):
    assert joins(device, variables) == wanted


def test_a_tpu_in_no_cluster_goes_on_alone_and_one_that_cannot_join_stops(joins, monkeypatch):
    def failing(*_):
        raise error

    monkeypatch.setattr(jax.distributed, "initialize", failing)
    error = ValueError("coordinator_address should be defined.")
    joins(TPU, {})
    error = RuntimeError("DEADLINE_EXCEEDED")
    with pytest.raises(InputError, match="Can't join the pod"):
        joins(TPU, {})


@pytest.mark.parametrize(("worker", "index"), [(0, 3), (3, 0)])
def test_worker_0_leads_whatever_index_the_runtime_gives_it(monkeypatch, worker, index):
    monkeypatch.setattr("jax._src.distributed.global_state.process_id", worker)
    monkeypatch.setattr(jax, "process_index", lambda: index)
    assert hosts.is_lead() == (worker == 0)
