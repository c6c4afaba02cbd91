"""Model files in TOML, with a remedy for each of the usual slips."""

import numbers
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from rpgt.errors import Code, Fault, ModelError, located, quoted
from rpgt.expressions.parser import parse
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Num
from rpgt.model.sections import Keys, Table, named_tables, table_at, tables_at
from rpgt.model.versions import lowest_format

Source = dict[str, object]
"""The contents of a model file, not yet checked."""

_STRINGS = r'''"""(?:[^\\]|\\.)*?"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*'''
_ODD_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def section_in(source: Source, *keys: str) -> Source:
    """Return the table that the keys lead to, for filling in. It is added if it is not there."""
    for key in keys:
        inner = source.setdefault(key, {})
        assert isinstance(inner, dict)
        source = inner
    return source


def plain_spaces(text: str) -> str:
    """Replace the unusual spaces that pasting brings by ordinary ones."""
    if any(space in text for space in _ODD_SPACES):
        return text.translate(dict.fromkeys(map(ord, _ODD_SPACES), " "))
    return text


def read_toml(text: str, origin: str) -> Source:
    """Return the contents of TOML text, or raise `ModelError` with the line and a remedy."""
    text = plain_spaces(text)
    if re.search(r"(?:\.[\w\"' -]+){200}", text):
        fault = "a key has more parts than any model needs. Shorten it."
        raise ModelError(located(fault, origin=origin, code=Code.SYNTAX))
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(located(_explained(str(error), text), origin=origin)) from None
    except (RecursionError, ValueError, ArithmeticError):
        fault = "it holds brackets nested too deeply or a number too long. Simplify it."
        raise ModelError(located(fault, origin=origin, code=Code.SYNTAX)) from None


def _explained(error: str, text: str) -> Fault:
    lines = text.split("\n")
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", error)
    number = int(place[1]) if place and place[1] else len(text.rstrip().split("\n"))
    line = lines[min(number, len(lines)) - 1][:2_000]
    reason = error[: place.start()] if place else error
    fault = located(f"line {number}, {quoted(line, 80)}", _remedy(reason, line), code=Code.SYNTAX)
    fault.line = number
    return fault


def _remedy(reason: str, line: str) -> str:
    bare = re.sub(_STRINGS, '""', line)
    if re.search("[“”„‘’«»]", bare) or (re.search("[“”]", line) and line.count('"') % 2):
        return 'it has curly quotes. Retype them as straight quotes: "...".'
    if re.search("overwrite|twice|Duplicate|redefine|mutate", reason):
        return "this name or section is given twice. Keep one, or merge them."
    if "escape" in reason.lower() or "hex" in reason:
        return "a backslash inside \"...\" starts an escape. Use single quotes: '...'."
    if bare.replace('""', "").count('"'):
        return "a quotation mark is not closed. Close it on the same line."
    for key in re.findall(r"(?:^|[{,])\s*([^=,{}\[\]\"]+?)\s*=", bare):
        if not re.fullmatch(r"[A-Za-z0-9_.-]+", key):
            return f'a name with such letters, signs or spaces needs quotes. Write "{key}" = ...'
    if comma := re.search(r"=\s*(\d+),(\d+)\s*(?:$|[,}]|\"\")", bare):
        return f"write decimals with a point and no separators, as in {comma[1]}.{comma[2]}."
    for value in re.findall(r"=\s*([^=,{}\[\]\"]+?)\s*(?=$|[,}]|\"\"$)", bare):
        if not re.fullmatch(r"true|false|[-+]?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|\s*", value):
            return f'words and expressions need quotes. Write "{value}".'
    if bare.count("{") != bare.count("}"):
        return "a { ... } must open and close on one line. Put it on one line."
    if bare.count("[") != bare.count("]"):
        return "a bracket is not closed. A section is written [states]."
    if "=" not in bare and "[" not in bare:
        return "write name = value, or start a comment with #. A table's name must end in .csv."
    return f'this is not TOML ({reason.lower()}). Write name = "value", with commas inside {{ }}.'


def plain_value(value: object) -> Any:
    """Return a value of a model's source in the types that a file can hold, with every digit."""
    if isinstance(value, Mapping):
        return {str(key): plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain_value(item) for item in value]
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    expr = parse(value)
    if isinstance(value, numbers.Real | Decimal) and isinstance(expr, Num):
        exact = abs(expr.value) < 1e300 and parse(float(value)) == expr
        return float(value) if exact else grammar(expr)
    return grammar(expr)


def _is_restart(key: str, value: object, entries: Table) -> bool:
    names = isinstance(value, list) and all(isinstance(name, str) for name in value)
    return key == "restart" and "rate" in entries and names


def _as_it_stands(value: object) -> Any:
    """Return a value as tomlkit's item, with each table in it on one line."""
    import tomlkit

    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _as_it_stands(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_as_it_stands, value))
        return array
    return value


def inline_text(table: Table) -> str:
    """Write a table of a model's source as TOML on one line, in braces."""
    return str(_as_it_stands(plain_value(table)).as_string())


def toml_text(source: Table) -> str:
    """Write a model's source as TOML, marked with the lowest format that can hold it."""
    import tomlkit

    def inline(value: object) -> object:
        if isinstance(value, list) and len(value) == 1:
            return inline(value[0])
        if isinstance(value, list):
            array = tomlkit.array()
            array.extend(map(inline, value))
            return array
        return with_inline(tomlkit.inline_table(), value) if isinstance(value, dict) else value

    def with_inline(table: Source, entries: Table) -> Source:
        # A list of one clock stays a list.
        for key, value in entries.items():
            table[key] = value if _is_restart(key, value, entries) else inline(value)
        return table

    def section(entries: Table) -> Source:
        """A unit, a crew or a result. Lists stay lists: `priority` may hold one in another."""
        table: Source = tomlkit.table()
        for key in sorted(entries, key=lambda key: key == "transitions"):
            value = entries[key]
            if key == "transitions":
                table[key] = with_inline(tomlkit.table(), table_at(value))
            else:
                table[key] = _as_it_stands(value) if isinstance(value, list) else inline(value)
        return table

    def filled(holder: Source, entries: Table) -> Source:
        first = (*Keys.SCALAR, "duration", "restart")
        for key in sorted(entries, key=lambda key: key not in first):
            value = entries[key]
            if key == "phases" or (key in ("units", "crews") and value):
                holder[key] = group = tomlkit.table(is_super_table=True)
                for name, each in named_tables(entries, key).items():
                    is_phase = key == "phases"
                    group[name] = filled(tomlkit.table(), each) if is_phase else section(each)
            elif key == "rules":
                holder[key] = rules = tomlkit.aot()
                rules.extend(with_inline(tomlkit.table(), rule) for rule in tables_at(entries, key))
            elif key == "results":
                holder[key] = results = tomlkit.aot()
                results.extend(map(section, tables_at(entries, key)))
            elif key == "initial":
                holder[key] = inline(value)
            elif isinstance(value, dict):
                holder[key] = with_inline(tomlkit.table(), value)
            else:
                holder[key] = value
        return holder

    contents = {key: value for key, value in plain_value(source).items() if key != "format"}
    return tomlkit.dumps(filled(tomlkit.document(), {"format": lowest_format(source), **contents}))
