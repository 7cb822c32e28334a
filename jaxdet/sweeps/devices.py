"""The devices and processes that a sweep runs on."""

import ipaddress
import math
import os
import warnings
from pathlib import Path

import jax

from jaxdet.errors import InputError, count

_SLURM_STEP = ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID")
_WEEK = 7 * 24 * 3600


def usable_cores() -> int:
    """The cores that this process may use, given its affinity, its container and its Slurm job."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        limits.append(int(granted))
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        pass  # no quota
    return min((limit for limit in limits if limit), default=1)


def use_all_cores() -> None:
    """Make each CPU core a JAX device, so that sweeps use them all.

    Call it before JAX computes anything. It leaves alone a device count that is already set, as by
    JAX_NUM_CPU_DEVICES, and a sweep still prefers GPUs where there are any.
    """
    by_flag = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if by_flag or jax.config.values["jax_num_cpu_devices"] > 0 or usable_cores() == 1:
        return
    try:
        jax.config.update("jax_num_cpu_devices", usable_cores())
    except RuntimeError:
        warnings.warn(
            "use_all_cores() came too late to have an effect: call it before JAX computes anything",
            stacklevel=2,
        )


def join_cluster(coordinator: str | None, n_processes: int | None, process: int | None) -> None:
    """Start `jax.distributed` from explicit arguments, or else from Slurm's variables.

    JAX's search for other kinds of cluster is never run, since it may call cloud metadata servers.
    Trials are independent, so no collective is set up. `jax.distributed.shutdown` is the one
    barrier, and waits for the slowest process.
    """
    bind = None
    if coordinator is None and n_processes is None and process is None:
        if not all(f"SLURM_{name}" in os.environ for name in _SLURM_STEP):
            raise InputError(
                "a distributed sweep must be started by Slurm's srun, or be given "
                "--coordinator HOST:PORT, --processes N and --process-id I"
            )
    elif coordinator is None or n_processes is None or process is None:
        raise InputError("--coordinator, --processes and --process-id must be given together")
    else:
        count("the process id", process, least=0, most=count("processes", n_processes) - 1)
        bind = coordinator if _is_loopback(coordinator) else None
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.distributed.initialize(
        coordinator,
        n_processes,
        process,
        cluster_detection_method="slurm" if coordinator is None else "deactivate",
        coordinator_bind_address=bind,
        shutdown_timeout_seconds=_WEEK,
    )


def _is_loopback(address: str) -> bool:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"the coordinator must be HOST:PORT, as in node01:7000; got {address!r}")
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
