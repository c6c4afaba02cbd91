"""Any input gives a model or our own error, and what is written reads back the same."""

import tempfile
from contextlib import suppress
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, NAMES, random_source

import rpgt
from rpgt.expressions.names import state_name
from rpgt.expressions.parser import parse
from rpgt.expressions.printing import grammar
from rpgt.formats.models import read_source
from rpgt.model.model import build

WORDS = [
    *"()+-*/^,.<=>'\" 019λ₁²x",
    "if",
    "else",
    "and",
    "not",
    "min(",
    "exp(",
    "mean(",
    "entries(",
    "1e9",
    "**",
    "..",
]
# All that UTF-8 can hold. Hypothesis would take seconds to find that out by trying each.
ANY_TEXT = st.text(st.characters(exclude_categories=["Cs"]), max_size=20)
EXPRESSIONS = st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join) | ANY_TEXT
TEXTS = [(EXAMPLES / f"{name}.toml").read_text() for name in NAMES]
TABLE = "from,to,rate,status,setting,text\na,b,x,up,title,T\nb,a,0.5,failed,idle,a\n"
VALUES = st.recursive(
    st.integers(-2, 3)
    | st.floats()
    | st.booleans()
    | st.sampled_from(["up", "x", "n", "0", "1 .. 2", ""]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["0", "n", "rate", "status", "set"]), inner, max_size=2)
    ),
    max_leaves=4,
)


def is_model_or_refusal(make):
    try:
        model = make()
    except rpgt.RpgtError as error:
        return bool(str(error))
    with suppress(rpgt.RpgtError):
        assert all(isinstance(doubt, str) for doubt in model.warnings)
    return isinstance(model, rpgt.Model)


@settings(max_examples=1_000)
@given(EXPRESSIONS)
def test_an_expression_is_refused_or_prints_back(text):
    try:
        expr = parse(text)
    except rpgt.ModelError:
        return
    if "inf" not in (printed := grammar(expr)) and "nan" not in printed:
        assert grammar(parse(grammar(parse(printed)))) == grammar(parse(printed))


@settings(max_examples=300)
@given(st.sampled_from([*TEXTS, TABLE, TABLE]), st.floats(0, 1), st.integers(0, 12), EXPRESSIONS)
def test_any_edit_of_a_file(text, place, cut, inserted):
    start = int(place * len(text))
    data = (text[:start] + inserted + text[start + cut :]).encode()
    origin = "m.csv" if text == TABLE else "m.toml"
    assert is_model_or_refusal(lambda: build(read_source(data, origin), origin, 500))


@given(st.binary(max_size=80), st.sampled_from(["m.toml", "m.csv", "m.xlsx"]))
def test_any_bytes(data, origin):
    assert is_model_or_refusal(lambda: build(read_source(data, origin), origin))


@settings(max_examples=600)
@given(st.sampled_from(TEXTS), st.data(), VALUES)
def test_any_value_in_any_place(text, data, value):
    holder = source = read_source(text.encode(), "m.toml")
    while True:
        key = data.draw(
            st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
        )
        if not isinstance(holder[key], dict | list) or data.draw(st.integers(0, 3)) == 0:
            break
        holder = holder[key]
    holder[key] = value
    assert is_model_or_refusal(lambda: build(source, "", 500))


PRINTABLE = st.text(
    st.characters(exclude_categories=["C", "Z"]) | st.sampled_from(" ,;\"'=#"), max_size=8
)


@settings(max_examples=80)
@given(
    st.integers(0, 10_000),
    st.lists(PRINTABLE.map(state_name).filter(bool), min_size=6, max_size=6, unique=True),
    PRINTABLE,
    st.sampled_from([".toml", ".csv", ".tsv", ".xlsx"]),
)
def test_write_then_read(seed, names, words, suffix):
    source = random_source(seed)
    source["states"] = {
        names[int(k)]: state | {"label": words} for k, state in source["states"].items()
    }
    rows = source["transitions"].items()
    source["transitions"] = {
        names[int(i)]: {names[int(j)]: r for j, r in row.items()} for i, row in rows
    }
    model = rpgt.Model.from_dict(
        source | {"title": words, "initial": names[1], "idle": names[: seed % 3]}
    )
    with tempfile.TemporaryDirectory() as folder:
        rpgt.save(model, Path(folder, f"m{suffix}"))
        again = rpgt.load(Path(folder, f"m{suffix}"))
    assert (again.title, again.parameters) == (model.title, model.parameters)
    before, after = model.diagram(), again.diagram()
    assert (after.states, after.transitions) == (before.states, before.transitions)
    assert (after.start, after.idle) == (before.start, before.idle)
