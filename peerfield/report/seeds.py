"""The report and folder contents of a search for seeds."""

from peerfield.data.folder import network_files
from peerfield.report.contents import Contents, Files, label_files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.simulation.seeding.result import Seeds

_ABOUT_GAINS = (
    "A gain is what a pick adds to those before it. All numbers come from fresh runs, which the "
    "search never saw. Bars reach two standard errors each way."
)
_ABOUT_GREED = (
    "Each pick is the best addition to the earlier ones, as far as the runs can tell. If every "
    "seed helps, and helps less the more there are, exact picks get at least 63 % of the best "
    "possible gain. With thresholds there is no such guarantee."
)


def seeds_contents(found: Seeds) -> Contents:
    options = dict(found.options)
    seed = options.pop("seed")
    about_people = (
        "To run with these seeds, give seeds.csv to --nodes, in place of any other table."
    )
    page = Page(
        found.title,
        f"{found.network.size:,} people of {found.network.name}, seed {seed}.",
        findings=found.findings,
        warnings=found.notes,
        sections=[
            Section("The picks", [_ABOUT_GAINS, _ABOUT_GREED], found.plot(), found.table),
            Section("First adopters", [about_people]),
            *model_sections(found.model),
        ],
    )
    record = make_record("seeds", seed, found.model, options)
    record["notes"] = found.notes
    files: Files = {"gains.csv": found.table, "seeds.csv": found.people}
    files.update(network_files(found.network, seed))
    files.update(label_files(found.network))
    return Contents(record, files, page)
