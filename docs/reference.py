"""Write api.md from the docstrings of the public names: `make docs`."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from docstring_parser import Docstring, DocstringStyle, parse

import peerfield as pf

PAGE = Path(__file__).with_name("api.md")

TOPICS = {
    "Define a model": ("model-file.md", "load bundled_models Model Parameter Transition"),
    "Read data": ("data.md", "read_table read_groups read_network generate_network Network"),
    "Run": ("levels.md", "run Result compare Comparison"),
    "Choose seeds": ("influence.md#the-best-seeds", "best_seeds Seeds"),
    "Analyse": ("levels.md#equilibria-and-r0", "equilibria r0 RandomSI"),
    "Extend the Mesa model": ("levels.md#extending-the-mesa-model", "ContagionModel Person"),
    "Forecast": ("forecasts.md", "forecast Forecast"),
    "Calibrate": (
        "calibration.md",
        "fit Fit GroupFit fit_noise select_model sample_priors sensitivity Sensitivity",
    ),
    "Bring a simulator": (
        "calibration.md#your-own-simulator",
        "simulator Simulator Batch FunctionSimulator",
    ),
    "Find a policy": (
        "policies.md",
        "train Policy load_policy evaluate Evaluation optimal_control optimal_policy "
        "PolicyEnv PolicyVectorEnv",
    ),
    "Steer a running model": (
        "coupling.md",
        "level Level BaseLevel People FunctionLevel MesaLevel",
    ),
    "Couple": ("coupling.md", "Zoom Switch RussianDoll Part Collaboration Link Migration"),
    "Keep results": ("results.md", "save load_results"),
    "Catch problems": ("limits.md", "PeerfieldError PeerfieldWarning"),
}
"""By heading: the page of the manual, and the names."""

RETURNED = (
    "peerfield.data.tables.table:Table",
    "peerfield.meanfield.analysis.equilibria:Equilibrium",
    "peerfield.meanfield.analysis.reproduction:ReproductionNumber",
    "peerfield.uq.selection:Selection",
    "peerfield.policy_rl.control:Control",
    "peerfield.policy_rl.exact.optimum:OptimalPolicy",
    "peerfield.report.loading:SavedResults",
)
"""Classes that users get back, but never make."""


class Entry(NamedTuple):
    """A public function or class, or a public member of such a class."""

    name: str
    thing: Any
    text: str
    """Its docstring. Only one that Peerfield wrote counts, and none that Python made up."""
    inherited: bool = False
    """Whether that docstring is a base class's."""

    @property
    def doc(self) -> Docstring:
        return parse(self.text, DocstringStyle.NUMPYDOC)

    @property
    def arguments(self) -> list[inspect.Parameter]:
        if isinstance(self.thing, property | cached_property) or _has_no_constructor(self.thing):
            return []
        given = inspect.signature(self.thing).parameters.values()
        return [argument for argument in given if argument.name not in ("self", "cls")]

    def undescribed(self) -> list[str]:
        """The arguments of which the docstring says nothing."""
        described = {
            name.strip(" *\\")
            for parameter in self.doc.params
            if parameter.description
            for name in parameter.arg_name.split(",")
        }
        return [argument.name for argument in self.arguments if argument.name not in described]


def _has_no_constructor(thing: Any) -> bool:
    if not isinstance(thing, type):
        return False
    return issubclass(thing, BaseException) or thing in (pf.Level, pf.Simulator)


def _own_classes(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith("peerfield")]


def _written(thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    made_up = isinstance(thing, type) and text.startswith(f"{thing.__name__}(")
    return "" if made_up else text


def entries(name: str) -> Iterator[Entry]:
    """A public name, and then the methods and properties that its class defines."""
    thing = getattr(pf, name)
    yield Entry(name, thing, _written(thing))
    if not isinstance(thing, type):
        return
    for member, value in vars(thing).items():
        is_code = isinstance(value, property | cached_property) or inspect.isroutine(value)
        if member.startswith("_") or not is_code:
            continue
        owners = [base for base in _own_classes(thing) if member in vars(base)]
        texts = [_written(getattr(owner, member)) for owner in owners]
        text = next(filter(None, texts), "")
        yield Entry(f"{name}.{member}", getattr(thing, member), text, inherited=not texts[0])


def _signature(entry: Entry) -> str:
    if isinstance(entry.thing, property | cached_property) or _has_no_constructor(entry.thing):
        return entry.name
    bare = [argument.replace(annotation=argument.empty) for argument in entry.arguments]
    return f"{entry.name}{inspect.Signature(bare)}".replace("<factory>", "...")


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _body(doc: Docstring) -> list[str]:
    """Its paragraphs, as Markdown."""
    paragraphs = [doc.description.strip()] if doc.description else []
    for section, title in (("param", None), ("attribute", "Attributes:")):
        items = [
            f"- `{item.arg_name}`"
            + (f" ({item.type_name})" if item.type_name else "")
            + f": {_one_line(item.description)}"
            for item in doc.params
            if item.args[0].endswith(section)
        ]
        if items:
            paragraphs.extend(filter(None, [title, "\n".join(items)]))
    for result in doc.many_returns:
        names = f"`{result.return_name}`, each " if result.return_name else ""
        paragraphs.append(f"Returns {names}{result.type_name}: {_one_line(result.description)}")
    for error in doc.raises:
        paragraphs.append(f"Raises {error.type_name}: {_one_line(error.description)}")
    paragraphs.extend(part.description or "" for part in doc.meta if part.args[0] == "notes")
    return paragraphs


def _section(entry: Entry) -> list[str]:
    signature = f"`{_signature(entry)}`"
    paragraphs = [f"**{signature}**"] if "." in entry.name else [f"### {entry.name}", signature]
    paragraphs += _body(entry.doc)
    if example := re.search(r"^Examples\n-+\n(.*)", entry.text, re.MULTILINE | re.DOTALL):
        paragraphs.append(f"```pycon\n{example[1]}\n```")
    return paragraphs


def page() -> str:
    rows = ["| Task | Names |", "|---|---|"]
    reference = []
    for topic, (manual, names) in TOPICS.items():
        links = ", ".join(f"[`{name}`](#{_anchor(name)})" for name in names.split())
        rows.append(f"| [{topic}]({manual}) | {links} |")
        reference.append(f"## {topic}")
        for name in names.split():
            for entry in entries(name):
                if not entry.inherited:
                    reference += _section(entry)
    reference.append("## What else is returned")
    for kind in map(resolve_name, RETURNED):
        reference.append(f"### {kind.__name__}")
        reference += _body(Entry(kind.__name__, kind, _written(kind)).doc)
    opening = (
        "These names, from `import peerfield as pf`, are the whole public API. "
        "`make docs` writes this page\nfrom their docstrings, and the tests run every example."
    )
    return "\n\n".join(["# The Python API", opening, "\n".join(rows), *reference]) + "\n"


def _anchor(name: str) -> str:
    """Anchors know no case, so of `fit` and `Fit` the second gets a number."""
    names = [each for _, names in TOPICS.values() for each in names.split()]
    earlier = [each.lower() for each in names[: names.index(name)]]
    return name.lower() + ("-1" if name.lower() in earlier else "")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
