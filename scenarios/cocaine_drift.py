"""The cocaine forecast with drift, beside the thesis's (Rubio 2015) and the later Spanish surveys.

Every forecast sees the thesis's surveys of 1995 to 2009. Pass the EUDA's table of trends in
prevalence (European Drug Report 2023) as --euda. Without it, only the survey of 2015 is set beside.
"""

import pandas as pd
from common import Study

import peerfield as pf
from peerfield.figures import drawing

LAST_SEEN = 2009
END = 2022
RATES = ["beta", "gamma", "sigma"]
SURVEY_2015 = {"ever_used": 0.091, "last_year": 0.020, "last_month": 0.009}  # From that table.
RECALL = {"ever_used": "Lifetime", "last_year": "Last year", "last_month": "Last month prevalence"}
COLUMNS = {"ever_used": "Co", "last_year": "Cr", "last_month": "Cb"}


def later_surveys(study: Study) -> pd.DataFrame:
    if not study.options.euda:
        rows = [(2015.0, name, share) for name, share in SURVEY_2015.items()]
        return pd.DataFrame(rows, columns=["time", "variable", "value"])
    spain = {"Country": "Spain", "Substance": "Cocaine", "Age": "Adults (15-64)"}
    parts = []
    for name, period in RECALL.items():
        table = pf.read_table(
            study.options.euda, where=spain | {"Recall period": period}, percent=True
        )
        parts.append(table.to_frame().assign(variable=name))
    return pd.concat(parts).query(f"time > {LAST_SEEN}")


study = Study(__doc__, "euda")
thesis = pf.load("cocaine")
seen = pf.read_table(thesis.data_file).to_frame()
seen["variable"] = seen["variable"].map({column: name for name, column in COLUMNS.items()})
seen = seen.dropna()
later = later_surveys(study)

# The survey's categories lie inside one another: see cocaine_nested.py.
nested = thesis.with_values(N=1 - 0.034, Co=0.034 - 0.018, Cr=0.018 - 0.004, Cb=0.004).replace(
    name="cocaine_nested",
    observables={
        "ever_used": "share(Co, Cr, Cb)",
        "last_year": "share(Cr, Cb)",
        "last_month": "share(Cb)",
    },
)
priors = dict.fromkeys(RATES, "uniform(0, 1)")
drifting = pf.forecast(
    seen,
    nested,
    until=END,
    priors=priors,
    drift=RATES[: study.size(3, 1)],
    origins=study.size(3, 0),
)
study.save("drift", drifting)
alone = pf.forecast(seen, by="variable", until=END, origins=0)
bands = {
    "fixed rates": pf.fit(nested, seen, priors=priors).forecast(END, noise=True),
    "drifting rates": drifting.with_noise,
    "no model given": alone.with_noise.assign(variable=alone.with_noise[alone.by]),
}
as_published = pf.run(thesis, until=END).mean(shares=True)["ever_used"]

rows = pd.concat({name: band.merge(later) for name, band in bands.items()}, names=["forecast"])
rows["inside"] = rows["value"].between(rows["lower"], rows["upper"])
rows["error"] = (rows["median"] - rows["value"]).abs()
in_2015 = rows.query("time == 2015 and variable == 'ever_used'").droplevel(1)
in_2015 = in_2015[["median", "lower", "upper"]]
in_2015.loc["the thesis", "median"] = as_published[2015]
in_2015.loc["the survey", "median"] = SURVEY_2015["ever_used"]
study.show("Ever used cocaine, 2015", in_2015)
scores = rows.groupby(["forecast", "variable"], sort=False).agg(
    surveys=("inside", "size"), inside=("inside", "sum"), mean_error=("error", "mean")
)
study.show("On the later surveys (EUDA, European Drug Report 2023)", scores.reset_index())

titles = [f"{name.replace('_', ' ')}, {how}" for name in RECALL for how in bands]
figure, panels = drawing.panels(titles, "year")
for row, name in enumerate(RECALL):
    for column, band in enumerate(bands.values()):
        axes = panels[len(bands) * row + column]
        axes.sharey(panels[len(bands) * row])
        band = band[band["variable"] == name]
        axes.plot(band["time"], band["median"], color=drawing.COLOURS[0], label="median")
        drawing.draw_band(
            axes, band["time"], band["lower"], band["upper"], drawing.COLOURS[0], "95 %"
        )
        for points, colour, label in (
            (seen, drawing.INK, "seen"),
            (later, drawing.COLOURS[1], "later"),
        ):
            points = points[points["variable"] == name]
            axes.plot("time", "value", "o", data=points, color=colour, markersize=4, label=label)
        if name == "ever_used":
            axes.plot(as_published, "--", color=drawing.COLOURS[2], label="the thesis")
study.save("forecasts", drawing.add_legend(figure))
