"""The Chapman-Kolmogorov equations of a diagram with exponential times."""

from rpgt.errors import LimitError, listed
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Mark, add
from rpgt.formulas.closed.form import Closed, attempts
from rpgt.formulas.steps import Steps
from rpgt.model.diagram import Diagram
from rpgt.technique.notation import Letters


def kolmogorov(diagram: Diagram, letters: Letters) -> list[tuple[Mark, Expr]]:
    """For each state, its probability at time t and the rate at which that changes."""
    if diagram.clocks:
        raise LimitError(
            "Chapman-Kolmogorov equations need exponential times, and clock "
            f"{listed(diagram.clocks)} is not exponential."
        )
    chances = [letters.mark("P", diagram, k) for k in range(len(diagram.states))]
    leaving: list[list[Expr]] = [[] for _ in chances]
    entering: list[dict[int, list[Expr]]] = [{} for _ in chances]
    for move in diagram.transitions:
        if move.source != move.target:
            leaving[move.source].append(move.rate)
            entering[move.target].setdefault(move.source, []).append(move.rate)
    return [
        (
            chance,
            add(
                [
                    -(_tidied(add(out)) * chance),
                    *(add(rates) * chances[k] for k, rates in sorted(into.items())),
                ]
            ),
        )
        for chance, out, into in zip(chances, leaving, entering, strict=True)
    ]


def _tidied(rate: Expr) -> Expr:
    """An exit rate multiplied out, if that is shorter, as when branches add up to 1."""
    if len(text := grammar(rate)) < 30:
        return rate
    (closed,) = attempts(Steps((), (rate,)), 200)
    return (
        closed.expr
        if isinstance(closed, Closed) and len(grammar(closed.expr)) < len(text)
        else rate
    )
