"""Runs every analysis with three CPU devices, and prints as JSON what was computed where.

The last is JAX's default, as a GPU would be, and nothing asks for it. The second stands in for one
that is asked for.
"""

import json
import sys

import analyses
import jax
import numpy as np
import xarray as xr
from jax._src import pjit
from jax._src.interpreters import pxla

import syndemic as sy
from syndemic._solvers import algorithms
from syndemic._solvers.diffrax import sweeps, wide

jax.config.update("jax_default_device", jax.devices()[2])
calls, lowered = [], {}
execute = pxla.ExecuteReplicated.__call__


def watched(self, *arguments):
    results = execute(self, *arguments)
    width = max((n for result in results for n in result.shape), default=0)
    calls.append((self._local_devices[0].id, width))
    return results


def lower_for_cuda(module, name):
    program = getattr(module, name)

    def call(*arguments):
        key = arguments[0].function.__name__ if name == "over_block" else name
        if key not in lowered and jax.config.jax_default_device.id == 1:
            text = program.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
            lowered[key] = "callback" in text
        return program(*arguments)

    setattr(module, name, call)


def watching(run, **options):
    calls.clear()
    attrs = run(**options).attrs
    held = {device.id for array in jax.live_arrays() for device in array.devices()}
    return {
        "used": sorted(held & {2} | {device for device, _ in calls}),
        "widths": sorted({width for device, width in calls if device == 1 and width}),
        "device": attrs["device"],
        "reason": attrs.get("device_reason", ""),
        "backend": attrs.get("backend"),
    }


def on_two():
    ask = {"draws": {"beta": np.linspace(1.5, 3, 16_384)}, **analyses.ASK}
    both = sy.simulate(analyses.sis(), device=jax.devices()[:2], **ask)
    xr.testing.assert_equal(both, sy.simulate(analyses.sis(), device=jax.devices()[1:2], **ask))
    return both


# Without its fast path, JAX makes every call through Python.
pjit._get_fastpath_data = lambda *_, **__: None
pxla.ExecuteReplicated.__call__ = watched
lower_for_cuda(wide, "trajectories")
lower_for_cuda(wide, "sensitivities")
lower_for_cuda(sweeps, "forward")
lower_for_cuda(sweeps, "backward")
lower_for_cuda(algorithms, "over_block")

found = {
    "default": {name: watching(run) for name, run in analyses.EVERY.items()},
    "second": {n: watching(run, device=jax.devices()[1:2]) for n, run in analyses.EVERY.items()},
    "named": watching(analyses.elasticities, device="cpu:1"),
    "two": watching(on_two),
    "calls_the_host": lowered,
}
json.dump(found, sys.stdout)
