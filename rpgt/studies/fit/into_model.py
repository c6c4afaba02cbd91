"""Write a copy of a model's file, with the fitted values in place of the old ones."""

import math
import warnings
from collections.abc import Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import NamedTuple

import tomlkit
from tomlkit.exceptions import TOMLKitError

from rpgt.errors import CATCHING_WARNINGS, ModelError, ModelWarning, listed, located
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import Name, names_in
from rpgt.formats.files import PathLike, decode, read_bytes, refuse_overwriting, replacing
from rpgt.formats.models import load, save
from rpgt.formats.toml import plain_spaces
from rpgt.model.distributions.distribution import SHIFTED, family_of
from rpgt.model.model import Model
from rpgt.studies.arguments import option
from rpgt.studies.fit.binding import Binding, bindings
from rpgt.studies.fit.estimate import CLOSE, Estimate, Ranking, misfit_notes, ranked
from rpgt.studies.fit.likelihood.likelihoods import why_not_fitted

_DIGITS = 6
Fitted = tuple[str, Mapping[str, float]]
"""A distribution's family, and its arguments by name."""


class _Change(NamedTuple):
    """The new values for one parameter or clock, and a sentence that reports them."""

    values: dict[str, str]
    """Numbers for parameters, or a distribution for a clock, as they are to be written."""
    sentence: str


def write_fitted(
    path: PathLike, output: PathLike, values: Mapping[Binding, Fitted], encoding: str | None = None
) -> list[str]:
    """Write the copy, and return sentences on what differs in it. TOML keeps its comments."""
    refuse_overwriting(output, [path])
    is_edited = {Path(each).suffix.lower() for each in (path, output)} == {".toml"}
    # The caller saw the model's warnings when it loaded the model.
    with CATCHING_WARNINGS, warnings.catch_warnings(action="ignore", category=ModelWarning):
        model = load(path, encoding=encoding)
        changes = [_change(model, binding, fitted) for binding, fitted in values.items()]
        settings = {name: text for change in changes for name, text in change.values.items()}
        wanted = model.set(settings)
        with replacing(output, [path]) as draft:
            if is_edited:
                draft.write_bytes(_edited(model, settings, encoding).encode())
            else:
                _save(wanted, draft, output)
            _verify(draft, wanted, output)
    return [change.sentence for change in changes] + _remarks(model, wanted, is_edited)


def _change(model: Model, binding: Binding, fitted: Fitted) -> _Change:
    name, (kind, arguments) = binding.name, fitted
    if arguments.get("rate") == 0:
        return _Change({}, f"{name} is left as it was: none of its times ended, so it has no fit.")
    if not all(map(math.isfinite, arguments.values())):
        return _Change({}, f"{name} is left as it was: its fit has no finite value.")
    if binding.role == "clock":
        return _change_of_clock(model, name, fitted)
    if kind != "exponential":
        raise ModelError(
            f"{name} is a parameter, which can hold only an exponential distribution. For {kind}, "
            "put a clock in its place, under [clocks], and name the rows after the clock."
        )
    is_mean = binding.role == "mean"
    text = _rounded(1 / arguments["rate"] if is_mean else arguments["rate"])
    sentence = _now_sentence(model, name, text) + (", as a mean time." if is_mean else ".")
    return _Change({name: text}, sentence)


def _change_of_clock(model: Model, name: str, fitted: Fitted) -> _Change:
    kind, arguments = fitted
    texts = {key: _rounded(arguments[key]) for key in family_of(kind).arguments}
    new = f"{kind.removeprefix(SHIFTED)}({', '.join(f'{k}={v}' for k, v in texts.items())})"
    old = model.scope.clocks[name]
    own = [argument.name for argument in old.arguments if isinstance(argument, Name)]
    if old.kind == kind and len(set(own)) == len(texts) and _serve_only(model, own, name, new):
        values = dict(zip(own, texts.values(), strict=True))
        each = "; ".join(_now_sentence(model, *item) for item in values.items())
        return _Change(values, f"In the clock {name}, {each}.")
    return _Change({name: new}, f"The clock {name} is now {new}, in place of {old}.")


def _serve_only(model: Model, parameters: list[str], clock: str, distribution: str) -> bool:
    """Return whether nothing would use these parameters once the clock has this distribution."""
    rest = model.set({clock: distribution})
    arguments = (argument for other in rest.scope.clocks.values() for argument in other.arguments)
    used = {*rest.parameters} - {*rest.unused}
    return used.union(names_in(*arguments, *rest.scope.defined.values())).isdisjoint(parameters)


def _rounded(value: float) -> str:
    """Return the value to six digits, written so that both TOML and our grammar read it."""
    rounded = float(f"{value:.{_DIGITS}g}")
    return str(int(rounded)) if rounded.is_integer() and abs(rounded) < 1e15 else repr(rounded)


def _now_sentence(model: Model, name: str, text: str) -> str:
    old = model.parameters[name]
    return f"{name} is now {text}" + ("" if old is None else f" in place of {float(old):.10g}")


def _remarks(model: Model, wanted: Model, is_edited: bool) -> list[str]:
    """Return notes on parameters that are now unused, and on an [uncertainty] that is stale."""
    found = []
    if spare := [name for name in wanted.unused if name not in model.unused]:
        found.append(f"Nothing uses {listed(spare)} any more. Delete what you do not need.")
    if stale := [name for name in model.uncertain if name not in wanted.uncertain]:
        fate = "is as it was, so check it" if is_edited else "is left out"
        found.append(f"The [uncertainty] of {listed(stale)} {fate}.")
    return found


def _edited(model: Model, settings: Mapping[str, str], encoding: str | None) -> str:
    """Return the text of the model's TOML file with the new values, keeping its layout."""
    data = read_bytes(model.origin)
    try:
        document = tomlkit.parse(plain_spaces(decode(data, model.origin, encoding)))
        for name, text in settings.items():
            if name in model.scope.clocks:
                _put(document.setdefault("clocks", {}), name, text)
            else:
                _put(document.setdefault("parameters", {}), name, tomlkit.value(text))
    except TOMLKitError as error:
        fault = f"its layout cannot be kept ({error}). Write it afresh with `rpgt convert`."
        raise ModelError(f"{model.origin}: {fault}") from None
    edited = tomlkit.dumps(document)
    return edited.replace("\n", "\r\n") if b"\r\n" in data else edited


def _put(section: MutableMapping[str, object], name: str, value: object) -> None:
    """Store a value under the name as the file spells it. A clock keeps its other keys."""
    key = next((key for key in section if canonical(key) == name), name)
    if isinstance(clock := section.get(key), MutableMapping):
        clock["law"] = value
    else:
        section[key] = value


def _save(model: Model, draft: Path, output: PathLike) -> None:
    try:
        save(model, draft)
    except ModelError as error:
        raise ModelError(*(f.replace(str(draft), str(output)) for f in error.faults)) from None


def _verify(draft: Path, wanted: Model, output: PathLike) -> None:
    """Load the copy, and refuse it unless it holds the new values and all the other old ones."""
    try:
        copy = load(draft)
    except ModelError as error:
        faults = (fault.replace(str(draft), str(output)) for fault in error.faults)
        raise ModelError(f"{output} is not written, since it would not load:", *faults) from None
    clocks = [
        {n: clock for n, clock in m.scope.clocks.items() if n not in m.scope.copies}
        for m in (copy, wanted)
    ]
    if dict(copy.parameters) != dict(wanted.parameters) or clocks[0] != clocks[1]:
        raise ModelError(
            f"{output} is not written, since it would not hold the model as it is. "
            "Give it a name that ends in .toml."
        )


def write_into(
    model: PathLike,
    output: PathLike,
    rankings: Mapping[str, Ranking],
    asked: Sequence[str],
    encoding: str | None,
) -> list[str]:
    """Choose a fit for each name and write the copy. `asked` are the families the user named."""
    values: dict[Binding, Fitted] = {}
    notes = []
    records = {name: ranking.records for name, ranking in rankings.items()}
    for name, binding in bindings(load(model, encoding=encoding), records).items():
        ranking = rankings[name]
        if not ranking.sample.events:
            notes.append(f"{binding.name} is left as it was, since none of its times has ended.")
            continue
        taken = _estimate_of(_family_for(binding, ranking, asked), binding, ranking)
        values[binding] = taken.fit.law, taken.fit.arguments
        notes += _notes_on_choice(taken, binding, ranking)
    if not values:
        raise ModelError(f"no time in the log has ended, so there is nothing to write to {output}.")
    return [*write_fitted(model, output, values, encoding), *notes]


def _family_for(binding: Binding, ranking: Ranking, asked: Sequence[str]) -> str:
    if binding.role != "clock":
        return "exponential"
    if asked or binding.family == "general":
        return ranking.chosen or asked[0]
    if reason := why_not_fitted(binding.family):
        raise ModelError(
            f"clock {binding.name}: its {binding.family} distribution is not fitted to a log: "
            f"{reason}. Name another with {option('law')}, such as {ranking.chosen}."
        )
    return binding.family


def _estimate_of(family: str, binding: Binding, ranking: Ranking) -> Estimate:
    if found := [each for each in ranking.estimates if each.fit.law == family]:
        return found[0]
    alone = ranked(binding.name, ranking.records, [family], 0.95)
    if not alone.estimates:
        remedy = f"Name another distribution with {option('law')}."
        raise ModelError(located(f"clock {binding.name}", f"{alone.notes[0]}. {remedy}"))
    alone.estimates[0].check.insist()
    return alone.estimates[0]


def _notes_on_choice(taken: Estimate, binding: Binding, ranking: Ranking) -> list[str]:
    """Return notes if the fit that was taken is bad, or clearly worse than the best."""
    best = ranking.estimates[0] if ranking.estimates else taken
    if taken is best:
        return []
    if (gap := taken.fit.aic - best.fit.aic) < CLOSE or ranking.chosen == taken.fit.law:
        notes = misfit_notes(taken.fit.law, taken.peak, ranking.sample)
        return [f"{binding.name}: {note}." for note in notes]
    how = f"name it with {option('law')}" if binding.role == "clock" else "give the model a clock"
    return [
        f"{binding.name} has the {taken.fit.law} distribution, but {best.fit.law} fits better, "
        f"by {gap:.1f} in AIC. To use that one, {how}."
    ]
