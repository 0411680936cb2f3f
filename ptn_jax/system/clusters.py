"""This module joins the other processes of a pod, as the flags, Slurm or a TPU describe it."""

import importlib.util
import os
from pathlib import Path
from typing import Any

import jax

from ptn_jax.errors import InputError, brief

_LOOPBACK = ("127.", "localhost:", "[::1]:")
_PCI_DEVICES = Path("/sys/bus/pci/devices")
_GOOGLE_VENDOR = "0x1ae0"
_GOOGLE_OTHER_DEVICES = ("0x0042", "0x001f")  # the network card and the disk of any cloud machine


def _has_tpu() -> bool:
    """Return whether this machine has a TPU, judging by its PCI devices."""
    if importlib.util.find_spec("libtpu") is None:
        return False
    return any(
        vendor.read_text().strip() == _GOOGLE_VENDOR
        and vendor.with_name("device").read_text().strip() not in _GOOGLE_OTHER_DEVICES
        for vendor in _PCI_DEVICES.glob("*/vendor")
    )


def _tpu_may_have_peers() -> bool:
    """Return False if the environment shows that this TPU has only one host.

    JAX reads the same variables. Where they are missing, it asks the metadata server.
    """
    variables = os.environ
    if variables.get("MEGASCALE_NUM_SLICES", "1") not in ("", "1"):
        return True
    if workers := variables.get("TPU_PROCESS_ADDRESSES") or variables.get("TPU_WORKER_HOSTNAMES"):
        return "," in workers
    bounds = variables.get("TPU_PROCESS_BOUNDS") or variables.get("TPU_HOST_BOUNDS")
    return bounds != "1,1,1" and "TPU_SKIP_MDS_QUERY" not in variables


def _on_a_cluster() -> bool:
    """Return whether Slurm or a TPU pod has started other processes beside this one."""
    # Decided here, from local facts: JAX's own detection may wait on a metadata server.
    if int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1) > 1:
        return True
    return _has_tpu() and _tpu_may_have_peers()


def _options(coordinator: str, processes: int, process_id: int) -> dict[str, Any]:
    """Check the pod's flags, and return the further options of `jax.distributed.initialize`."""
    if not 0 <= process_id < processes:
        raise InputError(f"--process_id must be from 0 to {processes - 1}, not {process_id}.")
    if not coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"--coordinator takes HOST:PORT, not {coordinator!r}.")
    options = {"cluster_detection_method": "deactivate"}
    if coordinator.startswith(_LOOPBACK):
        options["coordinator_bind_address"] = coordinator
    return options


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join the pod that the flags describe, or else the one that Slurm or a TPU does."""
    if coordinator is not None and processes is not None and process_id is not None:
        options = _options(coordinator, processes, process_id)
    elif (coordinator, processes, process_id) != (None, None, None):
        raise InputError("Give --coordinator, --num_processes and --process_id together.")
    elif _on_a_cluster():
        options = {}
    else:
        return
    # JAX's preemption service would swallow SIGTERM, on which we save.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(coordinator, processes, process_id, **options)
    except (RuntimeError, ValueError, OSError) as error:
        if coordinator is None and "coordinator_address should be defined" in str(error):
            return  # JAX found no cluster, so this is a single host
        pod = "at --coordinator" if coordinator else "that this machine is part of"
        raise InputError(f"Can't join the pod {pod}: {brief(error)}") from error
