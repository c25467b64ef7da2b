"""R0, equilibria, exact densities, comparisons, and a model's own texts."""

import numpy as np
from recording import fields
from registry import add, case
from run_cases import MODELS
from scipy import stats
from subjects import sir, town

import peerfield as pf


def r0(model, **options):
    number = pf.r0(model, **options)
    return [fields(number, "value infected equilibrium matrix warnings"), str(number.formula)]


def equilibria(model, **options):
    found = pf.equilibria(model, **options)
    return [fields(one, "sizes stability eigenvalues in_shares") for one in found]


def texts(name):
    model = pf.load(name).replace(data=None)
    return [str(model.equations()), model.to_dict(), model.to_toml()]


def compare(model, levels, **options):
    return pf.compare(model, levels, agents=200, replicates=6, seed=1, workers=1, **options)


for name in pf.bundled_models():
    add(f"analysis/texts_{name}", texts, name)
for name in ("sir", "cocaine", "tb_covid", "covid_strains"):
    add(f"analysis/r0_{name}", r0, name)
for name in ("sir", "bass", "cocaine", "obesity", "two_species"):
    add(f"analysis/equilibria_{name}", equilibria, name)
for recipe in ("regular:3", "er:4", "ws:4:0.1"):
    add(f"analysis/r0_{recipe.split(':')[0]}", r0, "sir", network=recipe)

add("analysis/r0_given_states", lambda: r0(sir(), network=town()))
add("analysis/r0_strata", lambda: r0(MODELS["strata"]()))
add("analysis/r0_discrete", lambda: r0(sir(step=0.5), infected=["I"]))
add("analysis/r0_later", lambda: r0(sir("beta * peers(I) / (1 + t)"), at=3))
add("analysis/equilibria_network", equilibria, "cocaine", network="er:4")
add("analysis/compare_with_data", compare, "cocaine", ("ode", "agents"), every=5)
add(
    "analysis/compare_network",
    lambda: compare(sir(), ("ode", "sde", "pair", "degree", "agents"), network="regular:3"),
)


@case("analysis/random_si")
def random_si():
    si = pf.RandomSI(stats.beta(114.95, 1.83), stats.gamma(27.36, scale=0.032))
    times = np.arange(1.0, 6)
    fitted = si.fitted(times, [0.96, 0.92, 0.82, 0.66, 0.45])
    return {
        "density": [si.pdf(0.5, 5), si.cdf(0.5, 5), si.interval(5)],
        "moments": [si.mean(5), si.std(5), si.moment(3, 5)],
        "time": [si.mean_time(0.5), si.time_pdf(5, 0.5)],
        "fitted": fitted.mean(times),
    }
