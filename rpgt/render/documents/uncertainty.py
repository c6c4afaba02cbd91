"""The measures with their uncertainty, as a page. The report's section shares its parts."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from rpgt.render.blocks import Block, Paragraph, Table, paragraph
from rpgt.render.documents.solution import check_blocks, notes, title
from rpgt.render.numbers import column_of, given_number, number_of, settings
from rpgt.render.text import Inline, in_a_list, joined, pieces, symbol
from rpgt.studies.uncertainty.result import Membership, Target, Uncertainty
from rpgt.studies.uncertainty.statistics import Spread

Naming = Callable[[str], Inline]
Found = TypeVar("Found", Spread, Membership)
_FIGURES = ("mean", "median", "low", "high")
_FAIR_SHARE = 0.05


def _rows_of(result: Uncertainty, kind: type[Found], name_of: Naming) -> list[tuple[Inline, Found]]:
    """Return the results of one `kind`, each with its name: the steady state, then each time."""
    rows: list[tuple[Inline, object]] = [(name_of(n), each) for n, each in result.measures.items()]
    for name, by_time in result.transient.items():
        for time, found in zip(result.time, by_time, strict=True):
            place = paragraph(name_of(name), " at ", settings({"t": time})).text
            rows.append((place, found))
    return [(place, found) for place, found in rows if isinstance(found, kind)]


def _to_its_error(value: float, error: float) -> Inline:
    """Return a value rounded at its error's first digit, but never to 0."""
    if math.isnan(value):
        return "—"
    if value and 0 < error < math.inf:
        last = math.floor(math.log10(min(float(f"{error:.0e}"), abs(value))))
        error = 10.0**last / 4
    return column_of([value], error)[0]


def _error(error: float) -> Inline:
    return number_of(float(f"{error:.0e}"), 6)


def _figure(spread: Spread, field: str) -> Inline:
    return _to_its_error(getattr(spread, field), spread.errors[field])


def _percent(share: float, error: float) -> str:
    if math.isnan(share):
        return "—"
    decimals = 1 if 0 < error < 5e-4 else 0
    return f"{100 * share:.{decimals}f}%"


def _level_of(result: Uncertainty) -> str:
    return f"{100 * result.confidence:.10g}%"


def inputs_table(result: Uncertainty) -> Table:
    """Return the table of the uncertain parameters, and of what is known of each."""
    described = result.model.descriptions
    rows = [(symbol(name), text, described.get(name, "")) for name, text in result.inputs.items()]
    return Table(["uncertain", "what is known", "meaning"], rows, "lww").without_blank_columns()


def spreads_table(result: Uncertainty, name_of: Naming) -> Table:
    """Return the table of each measure's mean, median and interval."""
    rows = []
    for place, spread in _rows_of(result, Spread, name_of):
        known = list(filter(math.isfinite, (spread.errors[field] for field in _FIGURES)))
        error = _error(max(known)) if known else "—"
        rows.append([place, *(_figure(spread, field) for field in _FIGURES), error])
    header = ["measure", "mean", "median", f"{_level_of(result)}: from", "to", "sampling error"]
    return Table(header, rows, "lrrrrr")


def shares_table(result: Uncertainty, name_of: Naming) -> Table:
    """Return the table of each parameter's share of the variance: its first-order Sobol index."""
    rows = []
    for place, spread in _rows_of(result, Spread, name_of):
        error, shares = spread.errors["shares"], list(spread.shares.values())
        jointly = max(1 - sum(shares), 0) if any(spread.total_shares.values()) else 0
        cells = [_percent(share, error) for share in (*shares, jointly)]
        points = "—" if math.isnan(error) else f"{math.ceil(1_000 * error) / 10:g}%"
        rows.append([place, *cells, points])
    header: list[Inline] = ["share of variance", *map(symbol, result.inputs)]
    header += ["jointly", "sampling error"]
    return Table(header, rows, "l" + "r" * (len(header) - 1))


def cuts_table(result: Uncertainty, name_of: Naming) -> Table:
    """Return the table of each measure's range at each level of membership."""
    rows: list[list[Inline]] = []
    for place, membership in _rows_of(result, Membership, name_of):
        ends = column_of([end for cut in membership.cuts for end in (cut.low, cut.high)])
        for k, cut in enumerate(membership.cuts):
            how = "proved" if cut.proved else "searched"
            level = given_number(cut.level)
            rows.append(["" if k else place, level, *ends[2 * k : 2 * k + 2], how])
    return Table(["measure", "level", "from", "to", "range"], rows, "lrrrl")


def _probability(target: Target) -> Inline:
    """Return the probability of meeting a target, as a bound if within its error of 0 or 1."""
    probability, error = target.chance, target.error
    if math.isnan(probability):
        return "unknown, since it is undefined at some of the sampled values"
    if min(probability, 1 - probability) > 2 * error:
        shown = _to_its_error(probability, error)
        return paragraph(shown, " (sampling error ", _error(error), ")").text
    gap = min(probability, 1 - probability) + error
    unit = 10.0 ** math.floor(math.log10(gap))
    gap = math.ceil(gap / unit) * unit
    side, bound = ("below ", gap) if probability < 0.5 else ("above ", 1 - gap)
    return (side, *pieces(number_of(bound)))


def target_blocks(result: Uncertainty) -> Iterator[Block]:
    """Say with what probability each target is met."""
    for target in result.targets:
        when = "" if target.time is None else (" at ", *settings({"t": target.time}))
        start = f"The probability that {target.text}"
        yield paragraph(start, when, " is ", _probability(target), ".")


def _most_telling(spread: Spread, described: Mapping[str, str]) -> Inline:
    """Return the advice to get data on the input with the largest share, and on its equals."""
    top, error = max(spread.shares.values()), spread.errors["shares"]
    if len(spread.shares) < 2 or not top > max(_FAIR_SHARE, error):
        return ""
    names = [name for name, share in spread.shares.items() if share >= top - 2 * error]
    if len(names) == len(spread.shares):
        return ""
    words = [
        (f"{described[name]} (", symbol(name), ")") if name in described else symbol(name)
        for name in names
    ]
    return ("; more data on ", *in_a_list(words, "or"), " would help most")


def statement(result: Uncertainty, name_of: Naming) -> Iterator[Block]:
    """Give a sentence to quote on the availability, a mission's reliability or another measure."""
    names = sorted(result.measures, key=lambda n: (n != "availability", n != "mission_reliability"))
    spread = result.measures[names[0]] if names else None
    if isinstance(spread, Spread) and spread.low < spread.high:
        median, low, high = (_figure(spread, field) for field in ("median", "low", "high"))
        interval = (f" (median), {_level_of(result)} interval ", *joined([low, high], " to "))
        advice = _most_telling(spread, result.model.descriptions)
        yield paragraph("In short: ", name_of(names[0]), " ", median, interval, advice, ".")


def method_text(result: Uncertainty) -> str:
    """Return the sentences on how the points were sampled, and the figures rounded."""
    return (
        f"From {result.samples:,} quasi-random points, with seed {result.seed}. Each figure ends "
        "at the first digit of its own sampling error, which is that of a 95% interval. The "
        "largest in each row is shown."
    )


def uncertainty_blocks(result: Uncertainty) -> Iterator[Block]:
    """Set out the uncertain parameters, and the distributions or ranges of the measures."""
    yield from (*title(result.model), inputs_table(result))
    if result.samples:
        yield spreads_table(result, str)
        if len(result.inputs) > 1:
            yield shares_table(result, str)
        yield from (*target_blocks(result), *statement(result, str), *notes(result.notes))
        yield Paragraph(method_text(result))
    else:
        yield from (cuts_table(result, str), *notes(result.notes))
    yield from check_blocks(result.check)
