"""Every public analysis once, on an SIS model whose answers are known. Each takes `device=`.

Run as a script, it is the short test of an installation.
"""

import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np

import syndemic as sy
from syndemic import calibration, control, sensitivity

TIMES = np.array([1.0, 2, 3, 4, 6, 30])
RANGES = {"beta": (1.5, 3)}
MANY = {"beta": np.linspace(1.5, 3, 5000)}
ASK = {"times": TIMES, "outputs": "I"}
CASES = Path(__file__).parent / "data" / "cases"
EVERY = {}


def flows(t, x, p):
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / 1000, infects="flu"),
        "recovery": sy.Flow("I", "S", p.gamma * x.I),
    }


def sis():
    return sy.Model(flows, {"S": 990, "I": 10}, {"beta": 2, "gamma": 0.5}, infected={"flu": ["I"]})


def exact(beta):
    beta = np.asarray(beta, float)[..., None]
    level = 1000 * (1 - 0.5 / beta)
    return level / (1 + (level / 10 - 1) * np.exp((0.5 - beta) * TIMES))


def problem():
    series = calibration.Series("I", TIMES, exact(2.2), calibration.Normal(10))
    return calibration.Problem(sis(), series, RANGES)


def analysis(function):
    EVERY[function.__name__] = function
    return function


def near(found, expected, rtol=1e-4):
    np.testing.assert_allclose(np.squeeze(found), expected, rtol)


@analysis
def simulate(**options):
    run = sy.simulate(sis(), draws=MANY, **ASK, **options)
    near(run["I"], exact(MANY["beta"]))
    return run


@analysis
def one_run(**options):
    run = sy.simulate(sis(), **ASK, **options)
    near(run["I"], exact(2))
    return run


@analysis
def store(**options):
    draws = {"beta": np.linspace(1.5, 3, 40_000)}
    with tempfile.TemporaryDirectory() as folder:
        run = sy.simulate(sis(), draws=draws, store=Path(folder, "run"), **ASK, **options).load()
        sy.save(run, Path(folder, "run.nc"))
        near(sy.load(Path(folder, "run.nc"))["I"], exact(draws["beta"]))
    return run


@analysis
def summarize(**options):
    summary = sy.summarize(sis(), draws=sensitivity.design(RANGES, 40_000), **ASK, **options)
    near(summary["I"].sel(quantile=0.5), exact(2.25), 1e-2)
    return summary


@analysis
def stochastic(**options):
    run = sy.stochastic(sis(), [0.5], replicates=1000, outputs="I", **options)
    near(run["I"].mean(), run["deterministic_I"], 0.03)
    return run


@analysis
def r0(**options):
    found = sy.r0(sis(), draws=MANY, **options)
    near(found["R0"], 2 * MANY["beta"])
    return found


@analysis
def endemic(**options):
    found = sy.simulate(sis(), draws=MANY, outputs="endemic_I", **options)
    near(found["endemic_I"], exact(MANY["beta"])[:, -1])
    return found


@analysis
def next_generation(**options):
    found = sy.next_generation(sis(), **options)
    near(found["K"], 4)
    return found


@analysis
def equilibria(**options):
    found = sy.equilibria(sis(), starts=4, **options)
    near(found["I"][found["stable"]], 750)
    return found


@analysis
def bifurcation(**options):
    found = sy.bifurcation(sis(), "beta", (0.2, 1), starts=4, **options)
    near(found["point_value"], 0.5)
    return found


@analysis
def critical_value(**options):
    found = sy.critical_value(sis(), "beta", (0.2, 1), **options)
    near(found["value"], 0.5)
    return found


@analysis
def sobol(**options):
    found = sensitivity.sobol(sis(), RANGES, n=16_384, **ASK, **options)
    near(found["ST"], 1, 1e-2)
    return found


@analysis
def prcc(**options):
    found = sensitivity.prcc(sis(), RANGES, n=5000, **ASK, **options)
    near(found["PRCC"], 1)
    return found


@analysis
def morris(**options):
    found = sensitivity.morris(sis(), RANGES | {"gamma": (0.5, 0.501)}, n=8, **options)
    near(found["mu_star"].sel(parameter="beta"), 3, 1e-2)
    return found


@analysis
def efast(**options):
    found = sensitivity.efast(sis(), RANGES | {"gamma": (0.5, 0.501)}, n=100, **options)
    near(found["S1"].sel(parameter="beta"), 1, 1e-2)
    return found


@analysis
def dgsm(**options):
    found = sensitivity.dgsm(sis(), RANGES, n=512, **ASK, **options)
    near(found["nu"].sel(time=30), np.mean((500 / MANY["beta"] ** 2) ** 2), 1e-2)
    return found


@analysis
def elasticities(**options):
    found = sensitivity.elasticities(sis(), "beta", **ASK, **options)
    near(found["elasticity"].sel(time=30), 1 / 3)
    return found


@analysis
def fit(**options):
    found = calibration.fit(problem(), starts=300, **options)
    near(found["estimate"], 2.2)
    return found


@analysis
def profile(**options):
    best = calibration.fit(problem(), starts=4, **options)
    found = calibration.profile(problem(), best, **options)
    near(found["estimate_high"] - 2.2, 1.96 * best["sd"].item(), 0.05)
    return found


@analysis
def smc(**options):
    found = calibration.sample(problem(), method="smc", **options)
    near(found["estimate"], 2.2, 1e-2)
    return found


@analysis
def nuts(**options):
    with warnings.catch_warnings(action="ignore", category=sy.SyndemicWarning):
        found = calibration.sample(problem(), n=100, warmup=100, **options)
    near(found["estimate"], 2.2, 1e-2)
    assert found.to_arviz()["posterior"]["beta"].shape == (4, 100)
    return found


@analysis
def predict(**options):
    found = calibration.predict(problem(), n=1000, **options)
    near(found["expected"], exact(2.25), 1e-2)
    return found


@analysis
def optimize(**options):
    """Treatment costs nothing, so the most of it is best."""
    draws = {"beta": np.linspace(1.5, 3, 400)}
    request = {"draws": draws, "holdout": 0.25, "intervals": 2}
    plan = control.optimize(sis(), 4, {"gamma": (0.5, 1)}, {"I": 1}, **request, **options)
    near(plan.controls["gamma"], 1)
    return plan


@analysis
def study(**options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sis.py").write_text("import analyses\nMODEL = analyses.sis()\n")
        Path(folder, "study.toml").write_text('model = "sis.py:MODEL"\n[r0]\n[equilibria]\n')
        page = sy.experiments.run(Path(folder, "study.toml"), Path(folder, "out"), **options)
        found = sy.load(page.with_name("results.nc"))["r0"]
    near(found["R0"], 4)
    return found


def files():
    """Those that are read and drawn. They take no device."""
    for name in ("daily.xls", "daily.ods"):
        near(sy.data.read(CASES / name, kind="incidence").values, [4, 0, 17])
    near(sy.data.read(CASES / "percent.xlsx", kind="prevalence", per=100).values[0], 12.5)
    weekly = sy.data.read(CASES / "epiweek_53.csv", kind="incidence", weeks="mmwr")
    near(weekly.periods, 7)


def on_cluster():
    from distributed import Client

    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        summarize(client=client)


def on_diffrax():
    """What only the reference back end does, and so rests on diffrax and equinox."""
    simulate(backend="diffrax")
    near(calibration.fit(problem(), starts=4, backend="diffrax")["estimate"], 2.2)
    optimize(backend="diffrax")

    def last(beta):
        return sy.pure.simulate(sis(), [30], parameters={"beta": beta})["I"][0]

    near(jax.grad(last)(2.0), 125, 1e-3)


if __name__ == "__main__":
    warnings.simplefilter("error", sy.SyndemicWarning)
    for run in (*EVERY.values(), files, on_cluster, on_diffrax):
        run()
        print(run.__name__, "is right", flush=True)
