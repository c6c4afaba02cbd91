"""Read and check the arguments that the studies share, and name them in messages."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

from rpgt.aliases import Progress
from rpgt.errors import (
    ModelError,
    ModelWarning,
    advice,
    command,
    listed,
    located,
    quoted,
    raising_at,
    worded,
)
from rpgt.expressions.names import canonical, free_letter, tidy
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Call, Expr, Kind, Name, Quantity
from rpgt.model.measures import TO_FAILURE, parser_of_measures
from rpgt.model.model import Model
from rpgt.model.part_models import part_model
from rpgt.model.plant.parts import Route

Names = Sequence[str] | str | None
Times = Sequence[float] | str | float | None
T = TypeVar("T")


def as_list(given: Iterable[str] | str | None) -> list[str]:
    """Return an argument that may be one text, several or None, as a list."""
    return [given] if isinstance(given, str) else list(() if given is None else given)


def counted(items: Iterable[T], total: int, progress: Progress | None) -> Iterator[T]:
    """Yield the items, and tell `progress` each time that one has been dealt with."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(done, total)


def option(name: str) -> str:
    """Return an option's name as the reader types it: `--name` or `name=`."""
    return worded(command=f"--{name}", python=f"{name}=")


def give_a_value() -> str:
    """Return the sentence that tells the reader how to give a parameter a value."""
    setter = worded(command="--set", python="model.set")
    return f"Give one {advice(f'with {setter}', page='under Parameters')}."


def parse_for(model: Model, text: str) -> Expr:
    """Parse an expression in the model's measures and parameters."""
    return parser_of_measures(model.source)(text)


def with_asked(model: Model, asked: Iterable[str] | str | None) -> tuple[Model, list[str]]:
    """Return the model with any new measures (`name = expression`), and the names asked for."""
    names = []
    for text in as_list(asked):
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.DOTALL)
        if not named and (
            canonical(text) in map(canonical, model.measures)
            or (type(parse_for(model, text)) is Name and canonical(text) not in model.parameters)
        ):
            names.append(model.definitions.find(text))
            continue
        name = named[1] if named else fresh_name(model, text)
        if canonical(name) in map(canonical, model.measures):
            raise ModelError(f"there is already a measure {name}. Choose another name.")
        model = model.with_measures({name: named[2] if named else text})
        names.append(tidy(name))
    return model, list(dict.fromkeys(names))


def within_reach(model: Model, usual: list[str], *, timed: bool = False) -> list[str]:
    """Return a study's usual measures. Warn of, and leave out, those that need too many states."""
    quantities = model.definitions.quantities
    beyond = [n for n in usual if any(_is_beyond(model, q, timed) for q in quantities([n]))]
    if len(beyond) in (0, len(usual)):  # with none left, the study will give the reason in full
        return usual
    why = "the plant has too many states to list, and its parts do not give"
    which = ("is", "it") if len(beyond) == 1 else ("are", "them")
    warning = f"{listed(beyond)} {which[0]} left out: {why} {which[1]}."
    warnings.warn(located(warning, origin=model.origin), ModelWarning, stacklevel=3)
    return [name for name in usual if name not in beyond]


def _is_beyond(model: Model, quantity: Quantity, timed: bool) -> bool:
    """Tell whether a quantity needs more states than can be listed."""
    if model.is_listed or not (parts := model.decomposition) or quantity.kind == Kind.TIME:
        return False
    if parts.objection(quantity, at_time=timed):
        return not model.can_be_listed
    in_series = parts.subsystems if parts.route(quantity) in (Route.SERIES, Route.FREEZE) else ()
    return any(_is_beyond(part_model(model, each).model, quantity, timed) for each in in_series)


def with_t_to_find(model: Model, measure: str, unknowns: Iterable[str]) -> Model:
    """Return the model with t as a parameter, if t is sought in a formula like exp(-t/mtsf)."""
    definitions = model.definitions
    if "t" not in unknowns or measure not in definitions.of_time:
        return model
    if definitions.kinds(measure) - {Kind.TIME, Kind.LIMIT, *TO_FAILURE}:
        raise ModelError(
            f"t in {measure} is the time, which this search cannot vary. Use {command('sweep')} "
            "over t. If a parameter is meant, give it another name."
        )
    return model.set(t=1)


@dataclass(frozen=True)
class Inequality:
    """An inequality between two measures, whose names are `left` and `right`."""

    text: str
    left: str
    sign: str
    right: str


def with_inequalities(model: Model, text: str, what: str) -> tuple[Model, list[Inequality]]:
    """Read inequalities joined by `and`, and add each side of each to the model as a measure."""
    expr, found = parse_for(model, text), []
    for test in expr.arguments if isinstance(expr, Call) and expr.function == "and" else (expr,):
        if not isinstance(test, Call) or test.function not in ("<", "<=", ">", ">="):
            example = "'availability >= 0.999'"
            raise ModelError(f"{quoted(text)} is not a {what}. Write one like {example}.")
        sides = []
        for side in test.arguments[:2]:
            sides.append(fresh_name(model, ""))
            # A tree will do for a text, and is taken as it is.
            model = model.with_measures({sides[-1]: cast(str, side)})
        found.append(Inequality(grammar(test), sides[0], test.function, sides[1]))
    return model, found


def fresh_name(model: Model, text: str) -> str:
    """Return an unused name for the measure that this text defines."""
    taken = {*model.measures, *model.parameters, *model.constants}
    call = re.fullmatch(r"\s*([a-z]+)\(\s*(\w+)\s*\)\s*", text)
    if call and canonical(name := f"{call[1]}_{call[2]}") not in taken:
        return name
    stem = free_letter(["measure"], model.parameters)
    return next(name for k in range(1, len(taken) + 2) if (name := f"{stem}_{k}") not in taken)


def require_sampling(seed: int, confidence: float) -> None:
    """Refuse a negative seed, or a confidence level that is not between 0 and 1."""
    if seed < 0:
        raise ModelError("the seed must be a whole number, 0 or more.")
    if not 0 < confidence < 1:
        raise ModelError("the confidence must be between 0 and 1, such as 0.95.")


def times_of(given: Times) -> list[float]:
    """Return the times that the user gave, as a list. Refuse a negative time."""
    if given is None:
        return []
    from rpgt.studies.values import listed_out  # numpy is slow to import

    with raising_at("time"):
        times = listed_out(given)
    if min(times) < 0:
        raise ModelError(f"the time {min(times):g} is negative. A time is 0 or more.")
    return times
