"""Random edits of the examples, written in random ways, against the same edits of a dictionary."""

import json
import random
import re
import tomllib
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import pytest

from rpgt.errors import ModelError
from rpgt.web.editing.edits import edited
from rpgt.web.editing.faults import placed
from rpgt.web.editing.outline import outline

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.toml"))
VALUES = {"0.25": 0.25, "3": 3, "1e-3": 0.001, "0,01": "0,01", "2*(": "2*(", "1/3": "1/3"}
WORDS = ["plain", 'a "b" \\ # c', "λ = {x}", "[y]", "it's"]


class Writer:
    """Writes each table as a section, inline or with dots, by chance, with comments all over."""

    def __init__(self, chance):
        self.chance = chance

    def key(self, *parts):
        def one(part):
            bare = [part] * 4 if re.fullmatch("[A-Za-z0-9_]+", part) else []
            return self.chance.choice([*bare, json.dumps(part), f"'{part}'"])

        return self.chance.choice([".", " . "]).join(map(one, parts))

    def comment(self):
        return self.chance.choice(["", "", f'  # note{self.chance.getrandbits(40)} "[=,}}'])

    def value(self, value):
        if isinstance(value, dict):
            return "{" + ", ".join(self.pairs((), value)) + " }"
        if isinstance(value, list) and self.chance.random() < 0.3:
            items = (f"  {self.value(item)},{self.comment()}\n" for item in value)
            return f"[{self.comment()}\n{''.join(items)}]"
        if isinstance(value, list):
            return f"[{','.join(map(self.value, value))}]"
        if isinstance(value, str) and not set(value) & set("'\n"):
            return self.chance.choice([json.dumps(value), f"'{value}'", f'"""{value}"""'])
        return json.dumps(value)

    def pairs(self, prefix, table):
        for key, value in table.items():
            if isinstance(value, dict) and value and self.chance.random() < 0.4:
                yield from self.pairs((*prefix, key), value)
            else:
                yield f"{self.key(*prefix, key)} = {self.value(value)}"

    def lines(self, path, table):
        later = [key for key, value in table.items() if isinstance(value, dict) or key == "rules"]
        later = later[self.chance.choice([0, 0, len(later) // 2, len(later)]) :]
        indent = self.chance.choice(["", "\t"])
        for pair in self.pairs((), {key: table[key] for key in table if key not in later}):
            yield indent + pair + self.comment()
        for key in later:
            name = self.key(*path, key)
            for item in table[key] if key == "rules" else [table[key]]:
                yield self.comment()
                yield (f"[[{name}]]" if key == "rules" else f"[ {name} ]") + self.comment()
                yield from self.lines((*path, key), item)

    def text(self, source):
        text = "\n".join(self.lines((), source)) + self.chance.choice(["", "\n"])
        return text.replace("\n", self.chance.choice(["\n", "\r\n"]))


class Reference:
    """Each method changes the dictionary, and returns the edit that should do the same."""

    def __init__(self, text, chance):
        self.model, self.chance, self.text = tomllib.loads(text), chance, text

    def fresh(self, stem):
        return f"{stem}_{self.chance.getrandbits(30)}"

    def one_of(self, section):
        return self.chance.choice(list(self.model.get(section, ())))

    def typed(self):
        return self.chance.choice(list(VALUES.items()))

    def state(self):
        name = self.one_of("states")
        if isinstance(self.model["states"][name], str):
            self.model["states"][name] = {"status": self.model["states"][name]}
        return name, self.model["states"][name]

    def arrow(self):
        arrows = self.model["transitions"]
        start = self.one_of("transitions")
        end = self.chance.choice(list(arrows[start]))
        if not isinstance(arrows[start][end], list):
            arrows[start][end] = [arrows[start][end]]
        index = self.chance.randrange(len(arrows[start][end]))
        (table,) = (each for each in outline(self.text)["tables"] if each["name"] == "arrows")
        rows = [r for r in table["rows"] if (r["cells"]["from"], r["cells"]["to"]) == (start, end)]
        return start, arrows[start][end], index, rows[index]["id"]

    def join(self, start, end, move):
        targets = self.model.setdefault("transitions", {}).setdefault(start, {})
        old = targets.get(end, [])
        targets[end] = [*(old if isinstance(old, list) else [old]), move]

    def title(self):
        self.model["title"] = self.chance.choice(WORDS)
        return {"op": "title", "value": self.model["title"]}

    def set_parameter(self):
        name = self.one_of("parameters")
        text, self.model["parameters"][name] = self.typed()
        return setting("parameters", name, "value", text)

    def describe(self):
        name, words = self.one_of("parameters"), self.chance.choice([*WORDS, ""])
        self.model.setdefault("descriptions", {})[name] = words or {}
        return setting("parameters", name, "description", words)

    def add_parameter(self):
        name, (text, value) = self.fresh("θ"), self.typed()
        self.model.setdefault("parameters", {})[name] = value
        return {"op": "add", "table": "parameters", "cells": {"name": name, "value": text}}

    def remove_parameter(self):
        name = self.one_of("parameters")
        for section in ("parameters", "descriptions", "uncertainty"):
            self.model.get(section, {}).pop(name, None)
        return {"op": "remove", "table": "parameters", "row": name}

    def rename_parameter(self):
        old = self.one_of("parameters")
        stem = old.rpartition("_")[0]  # a pattern such as w_* in [[results]] must still cover it
        new = self.fresh(stem if f'"{stem}_*' in json.dumps(self.model.get("results")) else "φ")

        def follow(value):
            if isinstance(value, dict):
                return {k: v if k in ("label", "name") else follow(v) for k, v in value.items()}
            if isinstance(value, list):
                return list(map(follow, value))
            pattern = rf"(?<![\w.]){old}\b(?!=)"
            return re.sub(pattern, new, value) if isinstance(value, str) else value

        apart = {"title", "descriptions", "uncertainty", "states", "results"}
        for key in self.model.keys() - apart:
            self.model[key] = follow(self.model[key])
        for entry in self.model.get("results", ()):
            for key in entry.keys() - {"study", "caption", "show", "layout"}:
                text = json.dumps(entry[key], ensure_ascii=False)
                entry[key] = json.loads(re.sub(rf"(?<![\w.]){old}\b", new, text))
        for section in self.model.keys() & {"parameters", "descriptions", "uncertainty"}:
            self.model[section] = with_key(self.model[section], old, new)
        return setting("parameters", old, "name", new)

    def add_state(self):
        self.one_of("states")
        name = self.fresh(self.chance.choice(["s", "é ."]))
        self.model["states"][name] = "down"
        return {"op": "add", "table": "states", "cells": {"name": name, "status": "down"}}

    def label(self):
        (name, entry), label = self.state(), self.chance.choice([*WORDS, ""])
        entry["label"] = label or {}
        return setting("states", name, "label", label)

    def move(self):
        name, entry = self.state()
        entry["position"] = [self.chance.randrange(99, 10**6), -0.5]
        return {"op": "move", "positions": {name: entry["position"]}}

    def start(self):
        self.model["initial"] = self.one_of("states")
        return {"op": "initial", "value": self.model["initial"]}

    def uncounted_state(self):
        counted = re.findall(r"\w+", str(self.model.get("measures")))
        return self.chance.choice([s for s in self.model.get("states", ()) if s not in counted])

    def rename_state(self):
        old, new, model = self.uncounted_state(), self.fresh("ζ x"), self.model
        model["states"] = with_key(model["states"], old, new)
        rows = with_key(model["transitions"], old, new)
        model["transitions"] = {key: with_key(row, old, new) for key, row in rows.items()}
        model |= {key: new for key in ("initial", "base") if str(model.get(key)) == old}
        model["idle"] = [new if str(name) == old else name for name in model.get("idle", [])]
        return setting("states", old, "name", new)

    def remove_state(self):
        name, model = self.uncounted_state(), self.model
        for holder in (model["states"], model["transitions"], *model["transitions"].values()):
            holder.pop(name, None)
        model |= {key: {} for key in ("initial", "base") if str(model.get(key)) == name}
        model["idle"] = [other for other in model.get("idle", []) if str(other) != name]
        return {"op": "remove", "table": "states", "row": name}

    def add_arrow(self):
        start, end, (text, value) = self.one_of("states"), self.one_of("states"), self.typed()
        self.join(start, end, value)
        return {"op": "add", "table": "arrows", "cells": {"from": start, "to": end, "rate": text}}

    def set_rate(self):
        _, moves, index, row = self.arrow()
        text, value = self.typed()
        moves[index] = moves[index] | {"rate": value} if isinstance(moves[index], dict) else value
        return setting("arrows", row, "rate", text)

    def redirect(self):
        (start, moves, index, row), end = self.arrow(), self.one_of("states")
        if self.model["transitions"][start].get(end) is not moves:
            self.join(start, end, moves.pop(index))
        return setting("arrows", row, "to", end)

    def remove_arrow(self):
        _, moves, index, row = self.arrow()
        del moves[index]
        return {"op": "remove", "table": "arrows", "row": row}

    def set_unit(self):
        name, key = self.one_of("units"), self.chance.choice(["repair", "count", "start"])
        text, self.model["units"][name][key] = self.chance.choice([self.typed(), ("", {})])
        return setting("units", name, key, text)

    def add_unit(self):
        self.one_of("units")
        self.model["units"][name := self.fresh("U")] = {"fails": 2}
        return {"op": "add", "table": "units", "cells": {"name": name, "fails": "2"}}

    def add_rule(self):
        self.one_of("rules")
        self.model["rules"].append({"set": {"n": "min(n, 2)", "m": 0}, "rate": 1})
        cells = {"set": "n = min(n, 2), m = 0", "rate": "1"}
        return {"op": "add", "table": "rules", "cells": cells}

    def set_rule(self):
        index = self.model["rules"].index(self.one_of("rules"))
        self.model["rules"][index]["set"] = {"n": "n + 2", "q": 1}
        return setting("rules", str(index + 1), "set", "n = n + 2, q = 1")

    def remove_rule(self):
        index = self.model["rules"].index(self.one_of("rules"))
        del self.model["rules"][index]
        return {"op": "remove", "table": "rules", "row": str(index + 1)}


HELPERS = {"fresh", "one_of", "typed", "state", "arrow", "join", "uncounted_state"}
STEPS = [name for name in vars(Reference) if name not in HELPERS and name[0] != "_"]


def setting(table, row, column, value):
    return {"op": "set", "table": table, "row": row, "column": column, "value": value}


def with_key(table, old, new):
    return {new if key == old else key: value for key, value in table.items()}


def meaning(value):
    """Without the differences that a model does not see: empty tables, and lists of one."""
    if isinstance(value, list):
        return meaning(value[0]) if len(value) == 1 else list(map(meaning, value))
    if not isinstance(value, dict):
        return value
    items = {k: str(v) if k == "initial" and v != {} else meaning(v) for k, v in value.items()}
    items = {key: item for key, item in items.items() if item not in ({}, [])}
    return items["status"] if list(items) == ["status"] else items


def comments(text):
    return re.findall(r"# note\d+|^#.*", text, re.MULTILINE)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_edits_do_what_they_do_to_a_dictionary(example, seed):
    chance = random.Random(f"{example.stem} {seed}")
    text = example.read_text(encoding="utf-8")
    first = text = Writer(chance).text(tomllib.loads(text)) if seed else text
    for step in chance.choices(STEPS, k=40):
        reference = Reference(text, chance)
        try:
            edit = getattr(reference, step)()
        except (IndexError, KeyError):  # this model has nothing of that kind
            continue
        text = edited(text, edit)
        found = tomllib.loads(text)
        assert meaning(found) == meaning(reference.model), edit
        for section in ("states", "parameters", "units"):
            assert list(found.get(section, ())) == list(reference.model.get(section, ())), edit
        assert sorted(comments(text)) == sorted(comments(first)), edit
        assert text.count("\r\n") in (0, text.count("\n")), edit


def spoilt(source, chance):
    """With a few values of the wrong shape."""
    source = deepcopy(source)
    for _ in range(3):
        holder, key = source, chance.choice(list(source))
        while isinstance(holder[key], dict) and holder[key] and chance.random() < 0.6:
            holder, key = holder[key], chance.choice(list(holder[key]))
        holder[key] = deepcopy(chance.choice([3, "x", True, [], {}, [[1]], [{"a": 1}], {"a": [1]}]))
    return source


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_a_model_of_the_wrong_shape_is_edited_or_refused(example, seed):
    chance = random.Random(f"{example.stem} {seed}")
    source = spoilt(tomllib.loads(example.read_text(encoding="utf-8")), chance)
    text = "\n".join(Writer(chance).pairs((), source))
    for _ in range(25):
        table = chance.choice(json.loads(json.dumps(outline(text)))["tables"])
        names = [column["name"] for column in table["columns"]]
        row = chance.choice(table["rows"] or [{"id": "x"}])["id"]
        cells = {name: chance.choice(["", "0", "1", "x", "n = 1", *WORDS]) for name in names}
        column = chance.choice(names)
        edit = setting(table["name"], row, column, cells[column])
        with suppress(ModelError):
            text = edited(
                text, edit | {"op": chance.choice(["set", "add", "remove"]), "cells": cells}
            )
        assert placed([f"state {row}: x", f"clock g in state {row}: x", "rule 1: x"], text)
