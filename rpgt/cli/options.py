"""The options that the commands share, and the model that they describe."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from inspect import Signature, signature
from typing import Annotated, Any

from typer import Argument, Option

import rpgt
from rpgt import limits
from rpgt.cli.console import busy
from rpgt.errors import ModelError, UnsetError, shell_word
from rpgt.expressions.names import pairs as pairs

Text = str | None
Texts = list[str] | None


def option(names: str, metavar: str, about: str) -> object:
    """Return an option that takes a value. `names` holds its spellings, separated by spaces."""
    return Option(*names.split(), metavar=metavar, help=about)


MODEL_FILE = "A .toml, .csv, .tsv, .xlsx or .prism file."
ModelFile = Annotated[str, Argument(metavar="MODEL", help=MODEL_FILE)]
_SET = "Change a parameter, constant or clock. NAME may hold *. Repeatable."
Set = Annotated[Texts, option("--set", "NAME=VALUE", _SET)]
_MEASURE = "A measure, or an expression of measures. Repeatable."
Measures = Annotated[Texts, option("--measure -m", "NAME", _MEASURE)]
_TIMES = "Times for transient values: 0,10,100, or from:to:count."
Times = Annotated[Text, option("--time", "TIMES", _TIMES)]
OneTime = Annotated[Text, option("--time", "T", "At this time, and not in the steady state.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Plot = Annotated[Text, option("--plot", "FILE", "Also plot, to .png, .svg or .pdf.")]
_TOGETHER = "Plot the measures on one axis, in place of a panel each."
Together = Annotated[bool, Option("--together", help=_TOGETHER)]
Phase = Annotated[Text, option("--phase", "NAME", "Take one phase of a mission by itself.")]
_FAILED = "Which states are failed, in a PRISM file or a model of rules."
Failed = Annotated[Text, option("--failed", "CONDITION", _FAILED)]
_MAX_STATES = "The most states that rules or units may make."
MaxStates = Annotated[int, Option("--max-states", metavar="N", min=1, help=_MAX_STATES)]
_ENCODING = "The files' encoding, if it is guessed wrongly."
Encoding = Annotated[Text, option("--encoding", "NAME", _ENCODING)]
_UNIT = "The model's unit of time, such as hours. A log's dates and units are converted to it."
Unit = Annotated[Text, option("--unit", "UNIT", _UNIT)]
_DATES = "day-first or month-first, for a log's dates such as 03/04/2025."
Dates = Annotated[Text, option("--dates", "ORDER", _DATES)]
_JOBS = "Work in N local processes."
Jobs = Annotated[int, Option("--jobs", "-j", metavar="N", min=1, max=256, help=_JOBS)]
_SCHEDULER = "Work on the Dask cluster at this address."
Scheduler = Annotated[Text, option("--scheduler", "ADDRESS", _SCHEDULER)]


def words(texts: Iterable[str] | None) -> list[str]:
    """Return the names in a repeated option, each use of which may list several."""
    return re.findall(r"[^,\s]+", ",".join(texts or ()))


def first_values(lists: Mapping[str, str]) -> dict[str, str]:
    """Return the first value of each list, whether it is 1,2,5 or 1:9:5 or 1..6."""
    return {name: re.split(r"\.\.|[,:]", text)[0] for name, text in lists.items()}


@dataclass(frozen=True)
class Source:
    """The argument and the options with which every command names its model."""

    path: ModelFile
    settings: Set = None
    failed: Failed = None
    phase: Phase = None
    max_states: MaxStates = limits.STATES
    encoding: Encoding = None

    @property
    def values(self) -> dict[str, str]:
        """The settings, by name."""
        return pairs(self.settings, "--set", "lambda=0.1")

    def load(self) -> "rpgt.Model":
        """Load the model with its settings, and choose its phase if one is named."""
        values, most = self.values, self.max_states
        with busy("Reading"):
            model = rpgt.load(
                self.path, values, failed=self.failed, max_states=most, encoding=self.encoding
            )
        return model.phase(self.phase) if self.phase else model

    def load_to_solve(self, measures: list[str] | None = None) -> "rpgt.Model":
        """Load the model, but refuse early a large plant that only simulation can follow."""
        from rpgt.model.building.units.exploration import only_to_solve

        after_failure = not {"availability", "unavailability"}.isdisjoint(measures or ())
        with only_to_solve(after_failure=after_failure):
            return self.load()

    def load_with(self, spare: Mapping[str, str]) -> "rpgt.Model":
        """Load the model, taking from `spare` the values of constants that its file leaves open."""
        try:
            return self.load()
        except UnsetError as error:
            found = [f"{name}={spare[name]}" for name in error.names if name in spare]
        return replace(self, settings=[*found, *(self.settings or ())]).load()

    def again(self, command: str) -> str:
        """Return the start of another command line for the same model."""
        options = [part for text in self.settings or () for part in ("--set", text)]
        others = {"--failed": self.failed, "--phase": self.phase, "--encoding": self.encoding}
        options += [part for flag, value in others.items() if value for part in (flag, value)]
        return " ".join(map(shell_word, ["rpgt", command, self.path, *options]))


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Source` in place of the command's parameter `source`.

    In the help, --set stands where `source` does. The other options come last, unless the command
    lists one itself to give it a place.
    """
    shared, own = signature(Source).parameters, signature(command).parameters
    listed = [shared["settings"] if name == "source" else own[name] for name in own]
    ordered = {p.name: p for p in (shared["path"], *listed, *shared.values())}

    @wraps(command)
    def run(**given: Any) -> None:
        source = Source(**{name: given[name] for name in shared})
        command(source=source, **{name: given[name] for name in own if name != "source"})

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in ordered.values()]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def require_plot(plot: str | None, together: bool) -> None:
    """Refuse --together where there is no plot for it to change."""
    if together and not plot:
        raise ModelError("--together is for a plot. Add --plot FILE, or leave it out.")
