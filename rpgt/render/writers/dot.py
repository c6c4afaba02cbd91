"""A model's diagram in Graphviz's DOT language."""

from rpgt.model.chain import Chain
from rpgt.model.model import Model
from rpgt.render.blocks import plain, printable
from rpgt.render.figures.layout import GREYS, SHAPES, arrow_labels, state_lines

_KEY = "ellipse: up; hexagon: reduced; diamond: down; box: failed; bold: initial; •: regenerative"


def _quoted(*lines: str) -> str:
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'


def dot_text(model: Model) -> str:
    lines = ["digraph model {", f"  rankdir=LR; label={_quoted(model.title, _KEY)};"]
    for n, diagram in enumerate(model.diagrams):
        regenerative = set(Chain(diagram).regenerative)
        if diagram.phase:
            lines.append(f"  subgraph cluster_{n} {{ label={_quoted(f'Phase {diagram.phase}')};")
        for k, state in enumerate(diagram.states):
            text = _quoted(*(["•"] if k in regenerative else []), *state_lines(state))
            look = f"style=filled, fillcolor=gray{100 - GREYS[state.status]}"
            if k == diagram.initial:
                look += ", penwidth=2.5"
            lines.append(f"  s{n}_{k} [label={text}, shape={SHAPES[state.status]}, {look}];")
        for (source, target), rate in arrow_labels(diagram).items():
            lines.append(f"  s{n}_{source} -> s{n}_{target} [label={_quoted(plain(rate))}];")
        if diagram.phase:
            lines.append("  }")
    return "\n".join([*lines, "}\n"])
