"""The country model in summer2, which needs an environment of its own: summerepi2 1.3.6.

Run as `python -m peers.in_summer AGES ROUNDS`. It prints, as JSON, the seconds of the first run and
of the best warm one, and the error, at the loosest tolerance that meets the limit.
"""

import json
import sys
import time
import timeit
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from country import inputs, reference
from summer2 import CompartmentalModel, Stratification
from summer2.functions import time as stf
from summer2.parameters import CompartmentValues, Function, Time
from summer2.parameters import Parameter as P


def build(ages: int) -> CompartmentalModel:
    d = inputs.tables(ages, 1)
    labels = d["labels"]

    def per_age(values: np.ndarray) -> dict[str, float]:
        return dict(zip(labels, map(float, values), strict=True))

    line = stf.get_linear_interpolation_function
    m = CompartmentalModel((inputs.START, inputs.END), inputs.TB, ["I"], timestep=1.0)
    shares = {"S": 0.6, "E": 0.02, "L": 0.37, "I": 0.005, "R": 0.005}
    m.set_initial_population({c: 5e6 * s for c, s in shares.items()})
    m.add_infection_frequency_flow("infection", P("beta"), "S", "E")
    for c in "LR":
        m.add_infection_frequency_flow("reinfection", P("beta") * P("rel_reinfection"), c, "E")
    detection = line([1950.0, 2000.0, 2020.0], [0.0, P("detect_2000"), P("detect_2020")])
    m.add_transition_flow("stabilisation", P("stabilise") + P("tpt"), "E", "L")
    m.add_transition_flow("fast_onset", P("fast"), "E", "I")
    m.add_transition_flow("slow_onset", P("slow"), "L", "I")
    m.add_transition_flow("relapse_onset", P("relapse"), "R", "I")
    m.add_transition_flow("natural_cure", P("self_cure"), "I", "R")
    m.add_transition_flow("notification", detection + P("screening"), "I", "T")
    m.add_transition_flow("cure", P("success") * P("treatment_end"), "T", "R")
    m.add_transition_flow(
        "failure", (1.0 - P("success") - P("treatment_death")) * P("treatment_end"), "T", "I"
    )
    m.add_death_flow("tb_deaths", P("tb_death"), "I")
    m.add_death_flow("tb_deaths", P("treatment_death") * P("treatment_end"), "T")
    m.add_universal_death_flows("death", 1.0)
    onsets = ["fast_onset", "slow_onset", "relapse_onset"]

    age = Stratification("agegroup", labels, inputs.TB)
    age.set_population_split(per_age(d["population"] / 5e6))
    age.set_mixing_matrix(d["contacts"])
    age.add_infectiousness_adjustments("I", per_age(d["infectious"]))
    age.set_flow_adjustments("fast_onset", per_age(d["fast_by_age"]))
    age.set_flow_adjustments(
        "death", {a: line(inputs.YEARS, col) for a, col in zip(labels, d["death"].T, strict=True)}
    )
    m.stratify_with(age)
    for c in inputs.TB:
        for a, b, rate in zip(labels, labels[1:], d["ageing"], strict=False):
            m.add_transition_flow("ageing", float(rate), c, c, {"agegroup": a}, {"agegroup": b})

    hiv = Stratification("hiv", inputs.HIV, inputs.TB)
    hiv.set_population_split({"neg": 1.0, "early": 0.0, "late": 0.0, "art": 0.0})
    for name in onsets:
        hiv.set_flow_adjustments(name, {"neg": None, **{h: P(f"rr_{h}") for h in inputs.HIV[1:]}})
    m.stratify_with(hiv)
    m.add_crude_birth_flow(
        "birth", line(inputs.YEARS, inputs.BIRTH), "S", {"agegroup": labels[0], "hiv": "neg"}
    )
    adults = [a for a, yes in zip(labels, d["adult"], strict=True) if yes]
    pick = np.array(
        [
            [c.strata["hiv"] == h and c.strata["agegroup"] in adults for c in m.compartments]
            for h in inputs.HIV
        ],
        float,
    )

    # summer2 has one force of infection, so the second is by hand.
    def hiv_force(t: Any, y: Any, beta: Any, damping: Any, on_art: Any, seed: Any) -> Any:
        h = pick @ y / (pick @ y).sum()
        return beta * jnp.exp(-damping * h[1:].sum()) * (h[1] + h[2] + on_art * h[3]) + seed * (
            (t >= 1980) & (t < 1985)
        )

    force = Function(
        hiv_force,
        [Time, CompartmentValues, P("hiv_beta"), P("hiv_damping"), P("art_infectious"), P("seed")],
    )
    art = line([2004.0, 2020.0], [0.0, P("art_2020")])
    for c in inputs.TB:
        for a in adults:
            m.add_transition_flow(
                "hiv", force, c, c, {"hiv": "neg", "agegroup": a}, {"hiv": "early", "agegroup": a}
            )
        m.add_transition_flow(
            "progress", P("hiv_progress"), c, c, {"hiv": "early"}, {"hiv": "late"}
        )
        m.add_transition_flow("art_early", 0.3 * art, c, c, {"hiv": "early"}, {"hiv": "art"})
        m.add_transition_flow("art_late", art, c, c, {"hiv": "late"}, {"hiv": "art"})
        m.add_transition_flow("art_loss", P("art_loss"), c, c, {"hiv": "art"}, {"hiv": "late"})
        m.add_death_flow("aids", P("aids_death"), c, {"hiv": "late"})
        m.add_death_flow("art_death", P("art_death"), c, {"hiv": "art"})

    n = m.request_output_for_compartments("N", inputs.TB)
    for name in onsets:
        m.request_output_for_flow(name, name, raw_results=True, save_results=False)
    m.request_function_output("tb_incidence", 1e5 * m.request_aggregate_output("onset", onsets) / n)
    for a in adults:
        m.request_output_for_compartments(f"all{a}", inputs.TB, {"agegroup": a}, save_results=False)
        m.request_output_for_compartments(
            f"neg{a}", inputs.TB, {"agegroup": a, "hiv": "neg"}, save_results=False
        )
    negative, everyone = (
        m.request_aggregate_output(k, [k + a for a in adults]) for k in ("neg", "all")
    )
    m.request_function_output("hiv_prevalence", 1.0 - negative / everyone)
    m.request_output_for_flow("total_incidence_notification", "notification")
    m.request_output_for_flow("total_incidence_tb_deaths", "tb_deaths")
    return m


def measured(ages: int, rounds: int) -> dict[str, float]:
    """Its counts of flows are averages of two instants, so no tolerance makes them exact."""
    truth = {name: values for name, values in reference.run(ages, 1).items() if "total" not in name}
    model, first = build(ages), None
    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10):
        start = time.perf_counter()
        runner = model.get_runner(
            inputs.SCALARS, solver_args={"rtol": tolerance, "atol": tolerance}
        )
        found = jax.block_until_ready(runner._run_func(parameters=inputs.SCALARS))
        first = first or time.perf_counter() - start
        if (error := reference.error(found["derived_outputs"], truth)) <= 1e-5:
            break

    def run() -> Any:
        return jax.block_until_ready(runner._run_func(parameters=inputs.SCALARS))

    warm = min(timeit.repeat(run, number=1, repeat=rounds))
    return {"first": first, "warm": warm, "error": float(error)}


if __name__ == "__main__":
    print(json.dumps(measured(*map(int, sys.argv[1:]))))
