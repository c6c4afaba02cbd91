"""Writes a model in the PRISM language, so that PRISM and Storm can check our numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from rpgt.engines.phase_type.expansion import NoStagesError, StagedModel, in_stages
from rpgt.errors import Faults, LimitError, advice, listed, shell_word, worded
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import ATOM, Printer, as_decimal, grammar
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Num, add, rewrite
from rpgt.formats.prism.own_exports import MEASURE
from rpgt.model.diagram import Diagram
from rpgt.model.measures import Shorthand
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.sections import table_at

_RESERVED = (
    "A bool ceil clock const ctmc C double dtmc E endinit endinvariant endmodule endobservables "
    "endplayer endrewards endsystem false filter floor formula func F global G init invariant I "
    "int label log ma max mdp min mod module X nondeterministic observable observables of player "
    "Pmax Pmin P pomdp popta pow probabilistic prob pta rate rewards Rmax Rmin round R S smg "
    "stochastic system T true U W LRA multi state diagram "
    "atLeastOneOf atMostOneOf exactlyOneOf ctmdp lts csg tptg "
    "minmin minmax maxmin maxmax Pminmin Pminmax Pmaxmin Pmaxmax Rminmin Rminmax Rmaxmin Rmaxmax"
)
_REWARD_CALLS = ("probability", "mean", "entries", "frequency", "failures")


class _Prism(Printer):
    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}
        self.verbatim: set[str] = set()

    def name(self, name: str) -> str:
        if name in self.verbatim:
            return name
        if name not in self._spellings:
            text = re.sub(r"[^A-Za-z0-9_]", lambda c: f"u{ord(c[0]):x}", name)
            # Storm ends the module at this word, even where it is only a part of a name.
            text = text.replace("endmodule", "end_module")
            self._spellings[name] = self.unused(text)
        return self._spellings[name]

    def unused(self, text: str) -> str:
        while text in _RESERVED.split() or text in self._spellings.values():
            text += "_"
        return text

    def number(self, expr: Num) -> tuple[str, int]:
        text = super().number(expr)[0]
        large = text.isdecimal() and len(text) > 4  # PRISM's integers overflow
        return f"{text}.0" if large else text, ATOM

    def power(self, expr: tree.Pow) -> tuple[str, int]:
        return f"pow({self(expr.base)}, {self(expr.exponent)})", ATOM

    def function(self, expr: Call) -> str:
        if expr.function not in ("min", "max"):
            fault = f"the PRISM language has no {expr.function}(...)."
            raise LimitError(f"{fault} Put a parameter in its place.")
        return super().function(expr) if len(expr.arguments) > 1 else f"({self(expr.arguments[0])})"


def prism_text(model: Model, *, values: bool = True) -> str:
    """Return the model as PRISM text. Without `values`, its parameters are left open."""
    if model.phases:
        how = worded(command="--phase", python="model.phase(...)")
        remedy = advice(f"Choose one with {how}.", page="Download it as TOML.")
        raise LimitError(f"PRISM holds one diagram, and this is a mission. {remedy}")
    if len((diagram := model.diagram()).start) > 1:
        raise LimitError(
            "PRISM has no initial distribution. Export the model once for each of the states "
            f"{diagram.named(diagram.start)} as initial, and weight the results by their shares."
        )
    lines, write = [f"// {model.title}".rstrip(), "ctmc", ""], _Prism()
    if diagram.clocks:
        model = _without_clocks(model)
        diagram = model.diagram()
        lines += [f"// The stages hold only for {n} = {model.parameters[n]}." for n in model.shapes]
    for name, value in model.parameters.items():
        given = f" = {write(as_decimal(value))}" if values and value is not None else ""
        lines.append(f"const double {write.name(name)}{given};")
    module = _module_lines(diagram, write, _zero_rates(model))
    for part in (module, _labels(diagram), _rewards(model, write)):
        lines += ["", *part]
    return "\n".join(lines) + "\n"


def _without_clocks(model: Model) -> StagedModel:
    """Expand the clocks into exponential stages, or refuse one that is not of phase type."""
    if not model.general_clocks:
        _zero_rates(model)  # so that a bad value is told of in the user's own terms
    try:
        staged = in_stages(Point(model))
        if not (left := staged.running_clocks):
            return staged
        why = f"the distribution of clock {listed(left)} is not of phase type."
    except NoStagesError as error:
        left, why = model.running_clocks, str(error)
    name, distribution = left[0], "exponential(0.2)"
    setting = shell_word(f"{name}={distribution}")
    how = worded(command=f"--set {setting}", python=f"model.set({{{name!r}: {distribution!r}}})")
    remedy = advice(f"Change it, as in {how}", page=f"Change it under Clocks, as to {distribution}")
    raise LimitError(f"PRISM has exponential times only, and {why} {remedy}.")


def _zero_rates(model: Model) -> frozenset[Expr]:
    known = all(model.parameters[name] is not None for name in model.diagram_parameters)
    return Point(model).checked().zero if known else frozenset()


def _module_lines(diagram: Diagram, write: _Prism, zero: frozenset[Expr]) -> Iterator[str]:
    (initial,) = diagram.start
    yield "module diagram"
    yield f"  state : [0..{max(len(diagram.states) - 1, 1)}] init {initial};"
    rates: list[dict[int, list[Expr]]] = [{} for _ in diagram.states]
    for transition in diagram.transitions:
        if transition.source != transition.target:
            rates[transition.source].setdefault(transition.target, []).append(transition.rate)
    left = {t.source for t in diagram.transitions_without(zero) if t.source != t.target}
    for k, (state, row) in enumerate(zip(diagram.states, rates, strict=True)):
        if k not in left:
            row[k] = [ONE]  # changes nothing, and Storm cannot build a state with no way out
        transitions = " + ".join(f"({write(add(each))}) : (state'={j})" for j, each in row.items())
        about = " ".join(filter(None, (state.name, state.label)))
        yield f"  [] state={k} -> {transitions}; // {about}"
    yield "endmodule"


def _among(states: Iterable[int]) -> str:
    groups = groupby(enumerate(sorted(states)), lambda pair: pair[1] - pair[0])
    runs = [[k for _, k in run] for _, run in groups]
    tests = [f"state={r[0]}" if len(r) == 1 else f"(state>={r[0]} & state<={r[-1]})" for r in runs]
    return " | ".join(tests) or "false"


def _labels(diagram: Diagram) -> Iterator[str]:
    statuses = {"up": ("up", "reduced"), "full": ("up",)}
    statuses |= {status: (status,) for status in ("reduced", "down", "failed")}
    for label, chosen in statuses.items():
        states = (k for k, state in enumerate(diagram.states) if state.status in chosen)
        yield f'label "{label}" = {_among(states)};'
    yield f'label "idle" = {_among(diagram.idle)};'


def _own_measures(model: Model, write: _Prism, titles: Mapping[Expr | None, str]) -> Iterator[str]:
    """Yield the user's measures in our own grammar, as comments that can be read back."""

    def in_the_file(node: Expr) -> Expr | None:
        if isinstance(node, Name) and node.name in model.parameters:
            return Name(write.name(node.name))
        if isinstance(node, Call) and node.function in _REWARD_CALLS:
            # One that cancels out of every measure has no structure.
            return Call("reward", (tree.Text(titles[node]),)) if node in titles else ZERO
        return None

    plain = model.plain if isinstance(model, StagedModel) else model
    names = [canonical(name) for name in model.measures]
    shorthand = Shorthand(model.source, model.scope, plain.diagrams, names, Faults())
    for name, value in table_at(model.source, "measures").items():
        yield f"{MEASURE}{name} = {grammar(rewrite(shorthand.written_out(value), in_the_file))}"


def _rewards(model: Model, write: _Prism) -> Iterator[str]:
    """Yield a reward structure for each reward, and then each measure as a property."""
    measures = model.definitions
    wanted = {*measures.own, *measures.steady_state(), "reliability"}
    names = [name for name in model.measures if name in wanted]
    titles: dict[Expr | None, str] = {}
    yield 'rewards "time"\n  true : 1;\nendrewards'
    for quantity in (q for q in measures.quantities(names) if q.of is not None):
        if quantity.of in titles:
            continue
        same = [n for n in names if measures.definitions[n] == quantity and n != "time"]
        stem = quantity.of.name if isinstance(quantity.of, Name) else f"reward_{len(titles)}"
        titles[quantity.of] = write.name(same[0] if same else stem)
        reward = measures.reward(quantity)
        earned = {k: [weight] for k, weight in reward.states.items()}
        for transition in reward.transitions:
            earned.setdefault(transition.source, []).append(transition.rate)
        alike: dict[str, list[int]] = {}
        for k, terms in earned.items():
            alike.setdefault(write(add(terms)), []).append(k)
        yield f'rewards "{titles[quantity.of]}" // {grammar(quantity)}'
        body = [f"  {_among(states)} : {text};" for text, states in alike.items()]
        yield from (*(body or ["  true : 0;"]), "endrewards")

    yield from _own_measures(model, write, titles)
    t = write.unused("t")  # the time, which must not pass for a parameter t

    def asked(node: Expr) -> Expr | None:
        if isinstance(node, Name) and node.name in measures.definitions:
            return rewrite(measures.definitions[node.name], asked)
        if not isinstance(node, tree.Quantity):
            return None
        reward = f'R{{"{titles.get(node.of)}"}}=?'
        texts = dict.fromkeys((Kind.REWARD, Kind.LIMIT), f"{reward} [S]") | {
            Kind.MTSF: 'R{"time"}=? [F "failed"]',
            Kind.RELIABILITY: f'P=? [!"failed" U[{t},{t}] !"failed"]',  # Storm has no G<=t
            Kind.UNRELIABILITY: f'P=? [F<={t} "failed"]',
            Kind.AVERAGE: f"{reward} [C<={t}]/{t}",
            "time": t,
        }
        if node.kind not in texts:
            fault = "PRISM has no variance of the time to failure. Take it out of [measures]."
            raise LimitError(fault)
        write.verbatim.add(f"({texts[node.kind]})")
        return Name(f"({texts[node.kind]})")

    yield "\n// The measures, as properties:"
    for name in names:
        yield f"// {name}: {write(rewrite(measures.definitions[name], asked))}"
