"""TB and HIV among South Africa's adults from 2000, as treatment for both is scaled up.

Each of four HIV states has four TB states: S never infected, E recently infected, L latent or
cured, and I with active TB. The fixed values are round assumptions, not estimates from a source;
the study fits the rest.
"""

from typing import Any

import syndemic as sy

HIV_STATES = ("neg", "early", "late", "art")
TB_STATES = ("S", "E", "L", "I")
TB_ONSETS = ("progression", "reactivation")


def tb_risk(p: Any, hiv: str) -> Any:
    """The risk of developing TB, relative to that without HIV."""
    relative = {"early": p.early_share_of_risk, "late": 1, "art": p.art_share_of_risk}
    return 1 + relative[hiv] * p.late_tb_risk if hiv in relative else 1


def tb_death(p: Any, hiv: str) -> Any:
    return p.tb_death_late if hiv == "late" else p.tb_death


def with_hiv(x: Any, hiv: str) -> Any:
    return sum(x[f"{tb}_{hiv}"] for tb in TB_STATES)


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    adults = x.total()
    spreading_tb = x.I_neg + p.tb_spread_with_hiv * (x.I_early + x.I_late + x.I_art)
    spreading_hiv = (
        with_hiv(x, "early") + with_hiv(x, "late") + p.hiv_spread_on_art * with_hiv(x, "art")
    )
    tb_force = p.beta_tb * spreading_tb / adults
    hiv_force = p.beta_hiv * spreading_hiv / adults
    cure = p.tb_treatment * p.tb_effort + p.self_cure
    art = p.art_start * p.art_effort

    found = {"coming_of_age": sy.Flow(None, "S_neg", p.entry * adults)}
    for hiv in HIV_STATES:
        S, E, L, I = (f"{tb}_{hiv}" for tb in TB_STATES)
        found |= {
            f"infection_{hiv}": sy.Flow(S, E, tb_force * x[S]),
            f"reinfection_{hiv}": sy.Flow(L, E, p.reinfection * tb_force * x[L]),
            f"containment_{hiv}": sy.Flow(E, L, p.containment * x[E]),
            f"progression_{hiv}": sy.Flow(E, I, p.progression * tb_risk(p, hiv) * x[E]),
            f"reactivation_{hiv}": sy.Flow(L, I, p.reactivation * tb_risk(p, hiv) * x[L]),
            f"cure_{hiv}": sy.Flow(I, L, cure * x[I]),
            f"tb_death_{hiv}": sy.Flow(I, None, tb_death(p, hiv) * x[I]),
        }
    for tb in TB_STATES:
        neg, early, late, treated = (f"{tb}_{hiv}" for hiv in HIV_STATES)
        found |= {
            f"hiv_infection_{tb}": sy.Flow(neg, early, hiv_force * x[neg]),
            f"hiv_progression_{tb}": sy.Flow(early, late, p.hiv_progression * x[early]),
            f"early_art_{tb}": sy.Flow(early, treated, p.early_art * art * x[early]),
            f"late_art_{tb}": sy.Flow(late, treated, art * x[late]),
            f"aids_death_{tb}": sy.Flow(late, None, p.aids_death * x[late]),
            f"art_death_{tb}": sy.Flow(treated, None, p.art_death * x[treated]),
        }
    return found | {f"death_{name}": sy.Flow(name, None, p.mu * x[name]) for name in x}


def in_2000(tb: str, hiv: str) -> Any:
    """People in one state, with recent infection and active TB in balance with the force of TB."""

    def people(p: Any) -> Any:
        late = p.hiv_2000 * p.late_2000
        share = {"neg": 1 - p.hiv_2000, "early": p.hiv_2000 - late, "late": late, "art": 0}[hiv]
        progression, reactivation = (p[onset] * tb_risk(p, hiv) for onset in TB_ONSETS)
        at_risk = 1 - p.latent_2000 + p.reinfection * p.latent_2000
        E = p.tb_force_2000 * at_risk / (p.containment + progression)
        onsets = progression * E + reactivation * p.latent_2000
        I = onsets / (p.tb_treatment + p.self_cure + tb_death(p, hiv))
        states = {"S": 1 - p.latent_2000, "E": E, "L": p.latent_2000, "I": I}
        return p.adults_2000 * share * states[tb] / (1 + E + I)

    return people


def rate(value: Any, meaning: str) -> sy.Parameter:
    return sy.Parameter(value, "1/year", meaning, bounds=(0, None))


def ratio(value: Any, meaning: str) -> sy.Parameter:
    return sy.Parameter(value, "1", meaning, bounds=(0, None))


def share(value: Any, meaning: str) -> sy.Parameter:
    return sy.Parameter(value, "1", meaning, bounds=(0, 1))


model = sy.Model(
    flows,
    name="South Africa TB-HIV",
    time_unit="year",
    start=2000,
    initial={f"{tb}_{hiv}": in_2000(tb, hiv) for hiv in HIV_STATES for tb in TB_STATES},
    parameters={
        "adults_2000": sy.Parameter(32e6, "people", "adults in 2000", bounds=(0, None)),
        "adult_share": share(0.68, "adults, as a share of the whole population"),
        "entry": rate(0.036, "young people who come of age, for each adult"),
        "mu": rate(0.014, "death from other causes"),
        "latent_2000": share(0.6, "adults with latent TB in 2000"),
        "tb_force_2000": rate(0.04, "risk of TB infection just before 2000"),
        "beta_tb": rate(8, "TB transmission"),
        "tb_spread_with_hiv": ratio(0.7, "relative infectiousness of TB with HIV"),
        "reinfection": ratio(0.4, "relative risk of reinfection"),
        "containment": rate(0.5, "recent infection turning latent"),
        "progression": rate(0.04, "recent infection turning active, without HIV"),
        "reactivation": rate(0.0005, "latent infection turning active, without HIV"),
        "late_tb_risk": ratio(30, "excess relative risk of TB in late HIV"),
        "early_share_of_risk": share(0.3, "share of that excess in early HIV"),
        "art_share_of_risk": share(0.15, "share of that excess on ART"),
        "self_cure": rate(0.15, "recovery from TB without treatment"),
        "tb_death": rate(0.15, "death from active TB"),
        "tb_death_late": rate(0.7, "death from active TB in late HIV"),
        "tb_scale_up": sy.Parameter(2010, "year", "when TB treatment begins to speed up"),
        "tb_treatment_2020": rate(1.5, "successful TB treatment from 2020"),
        "tb_treatment": rate(
            sy.Ramp(["tb_scale_up", 2020], [0.7, "tb_treatment_2020"]), "successful TB treatment"
        ),
        "hiv_2000": share(0.13, "HIV prevalence in 2000"),
        "late_2000": share(0.15, "share of HIV that was late in 2000"),
        "beta_hiv_2000": rate(0.2, "HIV transmission in 2000"),
        "beta_hiv_2010": rate(0.15, "HIV transmission from 2010"),
        "beta_hiv": rate(
            sy.Ramp([2000, 2010], ["beta_hiv_2000", "beta_hiv_2010"]), "HIV transmission"
        ),
        "hiv_spread_on_art": ratio(0.1, "relative infectiousness of HIV on ART"),
        "hiv_progression": rate(0.14, "early HIV turning late"),
        "aids_death": rate(0.2, "death from late HIV, other than by TB"),
        "art_death": rate(0.01, "excess death on ART"),
        "art_start_2016": rate(0.4, "starting ART in late HIV, from 2016"),
        "art_start": rate(sy.Ramp([2004, 2016], [0, "art_start_2016"]), "starting ART in late HIV"),
        "early_art": ratio(sy.Ramp([2011, 2017], [0, 0.5]), "relative rate of ART in early HIV"),
        "tb_effort": ratio(1, "multiplies TB treatment, in scenarios"),
        "art_effort": ratio(1, "multiplies the rate of starting ART, in scenarios"),
    },
    groups={
        "tb": [f"{onset}_{hiv}" for onset in TB_ONSETS for hiv in HIV_STATES],
        "tb_hiv": [f"{onset}_{hiv}" for onset in TB_ONSETS for hiv in HIV_STATES[1:]],
        "tb_deaths": [f"tb_death_{hiv}" for hiv in HIV_STATES],
    },
    outputs={
        "population": lambda t, x, p: x.total() / p.adult_share,
        "hiv_prevalence": lambda t, x, p: 1 - with_hiv(x, "neg") / x.total(),
        "art_coverage": lambda t, x, p: with_hiv(x, "art") / (x.total() - with_hiv(x, "neg")),
    },
)
