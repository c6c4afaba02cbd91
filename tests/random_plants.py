"""Seeded random plants, as dictionaries for `Model.from_dict` and for `plants.Reference`."""

import contextlib
import random
import re

import plants

_RATES = ("a", "b", "2*a", "a + b", "1", "b/2", "0.35")
_LIVES, _REPAIRS = ("f", "u"), ("g", "h")


def solved_plant(seed, most=400):
    """A plant of 4 to `most` nodes that works when new, and its reference. Odd seeds get clocks."""
    draw = random.Random(seed)
    least = draw.choice((4, most // 20, most // 8))
    while True:
        source, means = _Draw(draw, erlang=0.45 * (seed % 2)).plant()
        with contextlib.suppress(plants.Unsuitable):
            reference = plants.Reference(source, means, most)
            if len(reference.nodes) >= least and not reference.failed[0]:
                return source, reference


def drawn_plant(draw):
    """One with no clock, of any size. It may not work when new."""
    return _Draw(draw, erlang=0).plant()[0]


def frozen_plant(seed, most=150):
    """Random subsystems in series under freeze, and the reference. Odd seeds get clocks."""
    draw = random.Random(seed)
    while True:
        source = {key: {} for key in ("units", "crews", "parameters", "clocks", "formulas")}
        means, groups = [], (["A", "B"], ["pump", "fan"], ["C"])[: draw.choice((2, 2, 3))]
        for k, names in enumerate(groups):
            part = _Draw(draw, 0.45 * (seed % 2), names[: draw.randint(1, 2)])
            own, counts = part.plant()
            for key in ("units", "parameters", "clocks"):
                source[key] |= own[key]
            served = [name for name, keys in own["units"].items() if _needs_crew(keys)]
            crew = part.crew(served) | {"serves": served}
            source["crews"][f"crew{k}"] = crew | ({"size": "unlimited"} if part.chance(0.2) else {})
            least = draw.randint(1, len(part.names))
            source["formulas"][f"term{k}"] = f"atleast({least}, {', '.join(part.names)})"
            means += counts[-3:]
        source["system"] = {"works": " and ".join(source["formulas"]), "while_failed": "freeze"}
        if seed % 3 == 0:
            del source["crews"]
        with contextlib.suppress(plants.Unsuitable):
            reference = plants.Reference(source, means, most)
            if len(reference.nodes) >= 8 and not reference.failed[0]:
                return source, reference


def plant_in_parts(seed, while_failed, most=60, *, in_series=False, repaired=True):
    """Random groups of units, tied inside in any way but not to each other, and the reference."""
    draw = random.Random(seed)
    while True:
        source = {key: {} for key in ("units", "crews", "parameters", "clocks")}
        means, terms = [], []
        for k, names in enumerate((["A", "B"], ["pump", "fan"], ["C"])[: draw.choice((2, 2, 3))]):
            group = _Draw(draw, 0.3 * (seed % 2), names[: draw.randint(1, 2)])
            own, counts = group.plant()
            for keys in () if repaired else own["units"].values():
                for key in ("repair", "states", "transitions", "fails_to"):
                    keys.pop(key, None)
                keys.setdefault("fails", "0.4")
            for key in ("units", "parameters", "clocks"):
                source[key] |= own[key]
            if served := [name for name, keys in own["units"].items() if _needs_crew(keys)]:
                crew = {"size": "unlimited"} if group.chance(0.4) else group.crew(served)
                source["crews"][f"crew{k}"] = crew | {"serves": served}
            terms.append(f"atleast({draw.randint(1, len(group.names))}, {', '.join(group.names)})")
            means += counts[-3:-1]
        whole = _Draw(draw, 0, list(source["units"]))
        system = {"works": " and ".join(terms) if in_series else whole.condition()}
        if repaired and not in_series:
            system = whole.system(source["units"])
            source["parameters"].setdefault("p", 0.5)
            means.append("working(A)*(1 + working(pump))")
        source["system"] = system | {"while_failed": while_failed}
        source = {key: section for key, section in source.items() if section}
        with contextlib.suppress(plants.Unsuitable):
            reference = plants.Reference(source, means, most)
            works = reference.rules.system_status(reference.nodes[0]) in ("up", "reduced")
            if len(reference.nodes) >= 8 and works:
                return source, reference


class _Draw:
    def __init__(self, draw, erlang, names=None):
        self.draw, self.erlang = draw, erlang
        usual = ["A", "B", "C", "pump", "fan"]
        self.names = names or draw.sample(usual, draw.choice((1, 2, 2, 3, 3, 4)))

    def chance(self, p):
        return self.draw.random() < p

    def one_of(self, *choices):
        return self.draw.choice(choices)

    def some(self, names):
        return self.draw.sample(names, self.draw.randint(1, len(names)))

    def plant(self):
        # A standby may be listed before the unit that it stands in for.
        order = self.draw.sample(self.names, len(self.names))
        units = {name: self.unit(order[: order.index(name)]) for name in self.names}
        source = {"units": units, "system": self.system(units)}
        if crews := self.crews([name for name in units if _needs_crew(units[name])]):
            source["crews"] = crews
        words = set(re.findall(r"\w+", str(source)))
        source["parameters"] = {n: self.draw.randint(2, 9) / 10 for n in "abp" if n in words}
        source["clocks"] = {n: self.clock(n) for n in _LIVES + _REPAIRS if n in words}
        means = [f"attended({crew})" for crew in crews]
        for name, keys in units.items():
            state = self.one_of(*keys.get("states", ("good", "failed")))
            means += [f"working({name})", f"number({name}, {state})", f"attended({name})"]
        return source, means

    def clock(self, name):
        law = f"erlang(shape={self.one_of(2, 2, 2, 3)}, rate={self.draw.randint(5, 30) / 10})"
        return {"law": law, "interrupted": "resume"} if name == "u" else law

    def rate(self):
        rate, other = self.one_of(*_RATES), self.one_of(*self.names)
        shared = (f"({rate})*3/(1 + working({other}))", f"({rate})*(1 + attended({other}))")
        return self.one_of(*shared) if self.chance(0.15) else rate

    def life(self):
        return self.one_of("f", "f", "f + a") if self.chance(self.erlang) else self.rate()

    def repair(self):
        return self.one_of(*_REPAIRS) if self.chance(self.erlang) else self.rate()

    def unit(self, earlier):
        count = self.one_of(1, 1, 1, 2, 2, 3) if self.chance(0.98) else 0
        keys = self.own_diagram(count) if self.chance(0.35) else {"fails": self.life()}
        if "fails" in keys and self.chance(0.9):
            keys["repair"] = self.repair()
        if count != 1:
            keys["count"] = count
        if count > 1 and self.chance(0.6):
            keys["running"] = self.draw.randint(1, count - 1)
        if count > 1 and self.chance(0.4):
            keys["need"] = self.draw.randint(2, count)
        if earlier and self.chance(0.5):
            keys["standby_for"] = self.one_of(earlier[-1], self.some(earlier))
        if "running" in keys or "standby_for" in keys:
            keys |= {"standby_fails": self.rate()} if self.chance(0.4) else {}
            keys |= {"start": self.one_of("p", 0.75)} if self.chance(0.45) else {}
        if count > 1 and self.chance(0.3):
            keys["common_cause"] = self.rate()
        if "states" in keys and {"standby_fails", "start", "common_cause"} & set(keys):
            broken = [s for s, status in keys["states"].items() if status in ("service", "out")]
            keys |= {"fails_to": self.one_of(*broken)} if self.chance(0.5) else {}
        return keys

    def own_diagram(self, count):
        life, repair = self.life, self.repair
        inspection, wear = repair(), life()
        diagrams = [
            {
                ("good", "up"): {"worn": life()},
                ("worn", "reduced"): {"broken": life(), "good": self.rate()},
                ("broken", "service"): {"good": repair()},
            },
            {
                ("good", "up"): {"inspected": life(), "serviced": self.rate()},
                ("inspected", "service"): {
                    "serviced": f"p*({inspection})",
                    "good": f"(1 - p)*({inspection})",
                },
                ("serviced", "service"): {"good": repair()},
            },
            {
                ("good", "up"): {"hidden": life(), "broken": self.rate()},
                ("hidden", "out"): {"broken": repair()},
                ("broken", "service"): {"good": repair()},
            },
            {
                ("good", "up"): {"broken": life()},
                ("broken", "service"): {"parts": repair(), "patched": self.rate()},
                ("parts", "out"): {self.one_of("good", "broken"): repair()},
                ("patched", "reduced"): {"broken": life()},
            },
            {
                ("good", "up"): {
                    "worn": {"rate": self.rate(), "restart": self.chance(0.3)},
                    "broken": wear,
                },
                ("worn", "reduced"): {"broken": f"{wear} + b"},
                ("broken", "service"): {"good": repair()},
            },
        ]
        if self.erlang and count == 1:  # The life goes on after a minimal repair.
            diagrams.append(
                {
                    ("good", "up"): {"tripped": self.rate(), "broken": "u"},
                    ("tripped", "service"): {"good": repair()},
                    ("broken", "service"): {"good": repair()},
                }
            )
        diagram = self.one_of(*diagrams)
        return {
            "states": dict(diagram.keys()),
            "transitions": {state: exits for (state, _), exits in diagram.items()},
        }

    def condition(self):
        names = self.some(self.names)
        if self.chance(0.3):
            return f"atleast({self.draw.randint(1, len(names))}, {', '.join(names)})"
        text = names[0]
        for name in names[1:]:
            text = f"({text}) {self.one_of('and', 'or', 'or')} {name}"
        return text

    def system(self, units):
        name = self.one_of(*self.names)
        last = list(units[name].get("states", ["failed"]))[-1]
        options = {
            "works": (0.8, self.one_of(self.condition(), " or ".join(self.names))),
            "full": (0.3, self.condition()),
            "down": (0.2, f"number({name}, {last}) == 1 and not ({self.condition()})"),
            "capacity": (0.3, self.one_of(f"(1 + working({name}))/4", f"1 if {name} else p")),
            "while_failed": (0.5, self.one_of("continue", "continue", "suspend")),
        }
        return {key: value for key, (p, value) in options.items() if self.chance(p)}

    def crews(self, names):
        if not names or self.chance(0.1):
            return {}
        if len(names) == 1 or self.chance(0.7):
            return {"fitters": self.crew(names)}
        cut = self.draw.randint(1, len(names) - 1)
        shares = {"fitters": names[:cut], "wiremen": names[cut:]}
        return {crew: self.crew(served) | {"serves": served} for crew, served in shares.items()}

    def crew(self, names):
        keys = {"size": self.one_of(1, 1, 1, 2, 2, 3) if self.chance(0.98) else 0}
        if len(names) > 1 and self.chance(0.8):
            ranks = self.some(names)
            keys["priority"] = [ranks[:2], *ranks[2:]] if ranks[2:] and self.chance(0.5) else ranks
            keys["interrupt"] = self.one_of("never", "resume", "restart")
        return keys


def _needs_crew(keys):
    return "repair" in keys or "service" in keys.get("states", {}).values()
