"""Which device computes what."""

import contextlib

import jax


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def devices_in_use() -> list[jax.Device]:
    """The one that `jax.default_device` names, or else all of this process's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[:1]
    return jax.local_devices() if chosen is None else [chosen]


def running_on(device: jax.Device) -> contextlib.AbstractContextManager:
    # Naming the device that is in use anyway would make JAX compile everything again.
    return contextlib.nullcontext() if device == devices_in_use()[0] else jax.default_device(device)


def on_cpu() -> contextlib.AbstractContextManager:
    """For work that is small, or needs float64. It does nothing if JAX has no CPU."""
    if is_accelerator(devices_in_use()[0]):
        with contextlib.suppress(RuntimeError):
            return running_on(jax.local_devices(backend="cpu")[0])
    return contextlib.nullcontext()
