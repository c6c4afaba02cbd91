"""Turn a log into uncertain inputs: the posterior of each rate, or of each clock's arguments."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import LimitError, ModelError, listed, worded
from rpgt.expressions.tree import names_in
from rpgt.model.distributions.family import Records
from rpgt.model.model import Model
from rpgt.studies.fit.binding import Binding, bindings
from rpgt.studies.fit.posterior import Posterior, posterior
from rpgt.studies.fit.study import best_distribution
from rpgt.studies.uncertainty.inputs import Input


class Logged(NamedTuple):
    """The uncertain inputs that a log gives, and the model in which they are parameters."""

    model: Model
    """In it each clock of the log has a new parameter for each argument of its distribution."""
    inputs: list[Input]
    notes: list[str]
    check: Check


def inputs_from(model: Model, log: Mapping[str, Records]) -> Logged:
    """Return an uncertain input for each name in the log."""
    inputs, notes = [], list[str]()
    check = Check()
    former: dict[str, list[str]] = {}
    for typed, binding in bindings(model, log).items():
        name, records = binding.name, log[typed]
        is_open = binding.family == "general"
        family, remarks = best_distribution(records) if is_open else (binding.family, ())
        found = _posterior(binding, family, records)
        parameters: tuple[str, ...] = (name,)
        if binding.role == "clock":
            former[name] = list(names_in(*model.scope.clocks[name].arguments))
            model, parameters = _with_open_distribution(model, name, family, found.arguments)
        known = f"{family}, from {_count_in_words(records)}"
        inputs.append(_input(binding, known, parameters, found))
        check |= found.check
        check.insist()
        notes += (f"{name}: {note}" for note in (*remarks, *found.notes))
    for clock, arguments in former.items():
        if kept := [name for name in arguments if name not in model.unused]:
            notes.append(
                f"{clock}: its distribution now comes from the log, and no longer holds "
                f"{listed(kept)}. The log does not change {listed(kept)} in the rest of the model."
            )
    return Logged(model, inputs, notes, check)


def _posterior(binding: Binding, family: str, records: Records) -> Posterior:
    try:
        return posterior(family, records)
    except (LimitError, ModelError) as error:
        name = binding.name
        how = worded(command=f"--set {name}=general", python=f'model.set({name}="general")')
        is_chosen = family == binding.family != "exponential"
        remedy = f" To let the log choose the distribution, use {how}." if is_chosen else ""
        raise type(error)(f"{name}: {error}{remedy}") from None


def _with_open_distribution(
    model: Model, clock: str, family: str, arguments: tuple[str, ...]
) -> tuple[Model, tuple[str, ...]]:
    """Give a clock a new parameter for each argument. Return the model and their names."""
    stem = clock
    while any(name.startswith(f"{stem}_") for name in (*model.parameters, *model.scope.defined)):
        stem += "_law"
    names = {argument: f"{stem}_{argument}" for argument in arguments}
    written = ", ".join(f"{argument}={name}" for argument, name in names.items())
    return model.set({clock: f"{family}({written})"}), tuple(names.values())


def _input(binding: Binding, known: str, parameters: tuple[str, ...], found: Posterior) -> Input:
    def quantiles(shares: Array) -> Array:
        values = found.quantiles(shares)
        return 1 / values if binding.role == "mean" else values

    def drawn(size: int, random: np.random.Generator) -> Array:
        return quantiles(random.random((len(parameters), size)))

    return Input(binding.name, known, parameters, quantiles, drawn)


def _count_in_words(records: Records) -> str:
    total, censored = int(records.counts.sum()), int(records.counts[~records.ended].sum())
    return f"{total:,} time{'s' * (total != 1)}" + f", {censored:,} censored" * bool(censored)
