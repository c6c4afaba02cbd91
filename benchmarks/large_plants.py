"""Large plants for the benchmark: a fault tree, subsystems in series, and a block diagram."""

import itertools
import random


def fault_tree(units=500, seed=1):
    """Return gates as {name: (inputs that must work, inputs)}, and each unit's unavailability.

    Like a real tree, it has trains of components, systems of trains, and supports that many share.
    The components are of 40 types.
    """
    draw = random.Random(seed)
    names = [f"e{k}" for k in range(units)]
    shared, own, gates = names[: units // 25], iter(names[units // 25 :]), {}

    def gate(need, inputs):
        gates[name := f"g{len(gates)}"] = need or len(inputs), inputs
        return name

    supports = [gate(0, shared[k : k + 2]) for k in range(0, len(shared), 2)]
    systems = []
    while len(parts := list(itertools.islice(own, 12))) == 12:
        count = draw.choice((2, 3))
        trains = [gate(0, [*parts[k::count], draw.choice(supports)]) for k in range(count)]
        systems.append(gate(count - 1, trains))
    pairs = itertools.pairwise(systems)
    gate(0, [gate(1, [first, second]) for first, second in pairs])
    types = [draw.randint(100, 2000) / 100_000 for _ in range(40)]
    return gates, {name: draw.choice(types) for name in names}


def tree_as_model():
    gates, events = fault_tree()
    lines = ["[system]", f'works = "{list(gates)[-1]}"', 'while_failed = "continue"']
    lines += ["[crews.all]", 'size = "unlimited"', "[units]"]
    lines += [f"{name} = {{ fails = {q}, repair = {1 - q:.5f} }}" for name, q in events.items()]
    lines += ["[formulas]"]
    lines += [f'{g} = "atleast({need}, {", ".join(of)})"' for g, (need, of) in gates.items()]
    return "\n".join(lines)


def tree_for_scram():
    """The same tree in the Open-PSA format, which says what fails."""
    gates, events = fault_tree()
    lines = ['<opsa-mef><define-fault-tree name="tree">']
    for name, (need, inputs) in gates.items():
        least = len(inputs) - need + 1
        kind = {len(inputs): "and", 1: "or"}.get(least, f'atleast min="{least}"')
        inner = "".join(f'<event name="{each}"/>' for each in inputs)
        lines.append(
            f'<define-gate name="{name}"><{kind}>{inner}</{kind.split()[0]}></define-gate>'
        )
    for name, q in events.items():
        lines.append(f'<define-basic-event name="{name}"><float value="{q}"/></define-basic-event>')
    return "\n".join([*lines, "</define-fault-tree></opsa-mef>"])


def in_series(count):
    """Cold standby pairs with unlike rates, each with its own repairman."""
    lines = ["[system]", 'while_failed = "continue"']
    for k in range(count):
        lines += [f"[units.u{k}]", "count = 2", "running = 1", f"fails = {(1000 + k) / 10**6}"]
        lines += ["repair = 0.5", f"[crews.c{k}]", f'serves = ["u{k}"]']
    return "\n".join(lines)


DATA_CENTRE = """in utility mv supply; in gen fuel supply; supply txA atsA swA; supply txB atsB swB;
swA tie; swB tie; swA feedA; tie feedA; swB feedB; tie feedB; feedA upsA batA pduA power;
feedB upsB batB pduB power; power ch1 chilled; power ch2 chilled; power ch3 chilled;
chilled p1 pumped; chilled p2 pumped; pumped ct1 cooled; pumped ct2 cooled; cooled crah bms out"""
"""The paths of its block diagram. A name that is no unit is a junction."""
