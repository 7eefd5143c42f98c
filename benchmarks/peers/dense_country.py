"""The country model as one dense right-hand side under plain diffrax: a floor for that path.

It counts no flows, checks no states and watches for no troughs.
"""

from collections.abc import Callable, Mapping
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from country import inputs, reference

TIMES = np.arange(float(inputs.START), inputs.END + 1)


def dense_incidence(ages: int) -> Callable[[Mapping[str, Any]], jax.Array]:
    """Yearly TB incidence, as a function of the parameters that differ from their defaults."""
    d, y0 = inputs.tables(ages, 1), reference.make(ages, 1)[1][:-2].reshape(6, ages, 4)
    newborn = (np.arange(y0.size) == 0).reshape(y0.shape)

    def terms(t: Any, y: jax.Array, p: Mapping[str, Any]) -> tuple[jax.Array, jax.Array]:
        S, E, L, I, T, R = y
        by_year = jnp.clip(1 - jnp.abs(jnp.clip(t, 1950, 2035) - inputs.YEARS) / 5, 0)
        levels = jnp.array([0, p["detect_2000"], p["detect_2020"]])
        detection = jnp.interp(t, jnp.array([1950.0, 2000, 2020]), levels)
        art = p["art_2020"] * jnp.clip((t - 2004) / 16, 0, 1)
        force = (p["beta"] * d["contacts"] @ (d["infectious"] * I.sum(1) / y.sum((0, 2))))[:, None]
        again = p["rel_reinfection"] * force
        risk = jnp.array([1, p["rr_early"], p["rr_late"], p["rr_art"]])
        fast = p["fast"] * d["fast_by_age"][:, None] * risk
        slow, relapse = p["slow"] * risk, p["relapse"] * risk
        ending, success, dying = p["treatment_end"], p["success"], p["treatment_death"]
        onset = fast * E + slow * L + relapse * R
        leaving = p["self_cure"] + p["tb_death"] + detection
        by_tb = [
            -force * S,
            force * S + again * (L + R) - (p["stabilise"] + fast) * E,
            p["stabilise"] * E - (again + slow) * L,
            onset + ending * (1 - success - dying) * T - leaving * I,
            detection * I - ending * T,
            p["self_cure"] * I + ending * success * T - (again + relapse) * R,
        ]
        h = d["adult"] @ y.sum(0)
        h = h / h.sum()
        spread = h[1] + h[2] + p["art_infectious"] * h[3]
        seeding = p["seed"] * ((t >= 1980) & (t < 1985))
        hiv_force = p["hiv_beta"] * jnp.exp(-p["hiv_damping"] * (1 - h[0])) * spread + seeding
        caught = hiv_force * d["adult"] * y[..., 0]
        early, late, treated = y[..., 1], y[..., 2], y[..., 3]
        by_hiv = [
            -caught,
            caught - (p["hiv_progress"] + 0.3 * art) * early,
            p["hiv_progress"] * early + p["art_loss"] * treated - (art + p["aids_death"]) * late,
            art * (0.3 * early + late) - (p["art_loss"] + p["art_death"]) * treated,
        ]
        older = np.append(d["ageing"], 0)[:, None] * y
        deaths = (by_year @ d["death"])[:, None] * y
        births = newborn * (by_year @ inputs.BIRTH) * y.sum()
        demography = jnp.roll(older, 1, 1) - older - deaths + births
        return jnp.stack(by_tb) + jnp.stack(by_hiv, -1) + demography, 1e5 * onset.sum() / y.sum()

    def incidence(changes: Mapping[str, Any]) -> jax.Array:
        p = {**inputs.SCALARS, **changes}
        corners = jnp.array(sorted({2004.0, *inputs.YEARS[:-1]}))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: terms(t, y, p)[0]),
            diffrax.Tsit5(),
            t0=TIMES[0],
            t1=TIMES[-1],
            dt0=None,
            y0=y0,
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(1e-6, 1e-6, jump_ts=corners),
            max_steps=1024,
        )
        return jax.vmap(lambda t, y: terms(t, y, p)[1])(TIMES, solution.ys)

    return incidence
