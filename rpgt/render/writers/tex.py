"""Documents in LaTeX, and as PDF through a TeX engine."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from rpgt.errors import LimitError
from rpgt.expressions.latex import latex
from rpgt.render.blocks import Block, Figure, Heading, Math, Paragraph, Table, cut, pieces
from rpgt.render.inline_tex import inline_tex
from rpgt.render.widths import ROOM, inline_width
from rpgt.render.writers.line_breaking import Aligned, Set, broken

PREAMBLE = r"""\documentclass[a4paper,10pt]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,array,booktabs,graphicx,longtable,tikz}
\usetikzlibrary{arrows.meta}
\allowdisplaybreaks
\widowpenalty=10000 \displaywidowpenalty=10000 \clubpenalty=10000
\setlength{\jot}{5pt}
\renewcommand{\arraystretch}{1.12}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{6em}
\begin{document}
"""
_GAP = 1.25
_ENGINES = {
    "pdflatex": ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"),
    "lualatex": ("--no-shell-escape", "--interaction=nonstopmode", "--halt-on-error"),
    "xelatex": ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"),
    "tectonic": ("--untrusted",),
}


def body(blocks: Iterable[Block], figure_files: Sequence[str] = ()) -> str:
    """`figure_files` are the pictures of the figures that have no TikZ, in order."""
    files, text = iter(figure_files), ""
    for block in broken(blocks):
        # A display belongs to the paragraph before it, and what a colon announces stays with it.
        gap = "\n" if isinstance(block, Aligned) else "\n\n"
        if text.endswith(":"):
            gap = "\n\\nopagebreak\n"
        text += gap + _block(block, files)
    return text.lstrip() + "\n"


def _equations(block: Aligned) -> Iterator[str]:
    rows = []
    for lines in block.equations:
        rows += [" &".join(line.tex(latex)) + r" \\" for line in lines]
        if len(lines) > 1:
            rows[-1] += "[0.7ex]"
    for first in range(0, len(rows), 400):  # TeX holds a whole alignment in memory
        text = "\n".join(rows[first : first + 400]).rpartition(r" \\")[0]
        yield f"\\begin{{align*}}\n{text}\n\\end{{align*}}"


def _block(block: Set, files: Iterator[str]) -> str:
    if isinstance(block, Aligned):
        return "\n".join(_equations(block))
    if isinstance(block, Heading):
        if not block.level:
            return f"{{\\centering\\LARGE {inline_tex(block.text)}\\par\\bigskip}}"
        return f"\\{'sub' * (block.level - 1)}section{{{inline_tex(block.text)}}}"
    if isinstance(block, Paragraph):
        return inline_tex(block.text)
    if isinstance(block, Table):
        return "\n".join(map(_table, cut(block, _widths(block, 9), ROOM)))
    assert isinstance(block, Figure)
    picture = block.tikz or f"\\includegraphics[width=\\linewidth]{{{next(files)}}}"
    return (
        "\\begin{center}\\begin{minipage}{\\linewidth}\\centering\n"
        f"{picture}\n\\par\\smallskip{{\\small {inline_tex(block.caption)}\\par}}\n"
        "\\end{minipage}\\end{center}"
    )


def _widths(table: Table, wrapped: float = ROOM) -> list[float]:
    """The columns' widths. One that may wrap counts as `wrapped`, or as its widest formula."""
    found = []
    for kind, column in zip(table.align, zip(table.header, *table.rows, strict=True), strict=True):
        natural = max(map(inline_width, column))
        formulas = (p for cell in column for p in pieces(cell) if isinstance(p, Math))
        whole = max(map(inline_width, formulas), default=0)
        found.append(_GAP + min(natural, max(wrapped if kind == "w" else 22, whole)))
    return found


def _columns(table: Table) -> Iterator[str]:
    """Columns that may wrap share out the room that the others leave."""
    least, natural = _widths(table, 9), _widths(table, 1e9)
    spare, wanted = ROOM - sum(least), sum(min(n, 40) for n in natural) - sum(least)
    for kind, low, high in zip(table.align, least, natural, strict=True):
        size = low + (min(high, 40) - low) * min(1, max(spare, 0) / max(wanted, 1e-9))
        if size >= high and (kind == "w" or high < 22 + _GAP):
            yield kind.replace("w", "l")
        else:
            yield f">{{\\raggedright\\arraybackslash}}p{{{size - _GAP:.1f}em}}"


def _table(table: Table) -> str:
    cell = partial(inline_tex, display=True)
    header, *rows = (" & ".join(map(cell, row)) for row in (table.header, *table.rows))
    end = r" \\ \addlinespace" if any(r"\frac" in row for row in rows) else r" \\"
    cells = "".join(f"{'{}' if row.startswith('*') else ''}{row}{end}\n" for row in rows)
    columns, head = "".join(_columns(table)), f"\\toprule\n{header} \\\\\n\\midrule\n"
    if len(rows) <= 12 and "p{" not in columns and r"\frac" not in cells:  # too short to split
        whole = f"\\begin{{tabular}}{{{columns}}}\n{head}{cells}\\bottomrule\n\\end{{tabular}}"
        return f"{{\\par\\nopagebreak\\centering{whole}\\par\\medskip}}"
    rules = f"{head}\\endhead\n\\bottomrule\n\\endfoot\n"
    return f"\\begin{{longtable}}{{{columns}}}\n{rules}{cells}\\end{{longtable}}"


def whole(text: str) -> str:
    return f"{PREAMBLE}\n{text}\n\\end{{document}}\n"


def engine() -> str:
    for name in _ENGINES:
        if shutil.which(name):
            return name
    raise LimitError(
        "a PDF needs a TeX engine, and none is on the PATH. Install TeX Live, MacTeX or MiKTeX "
        "(on Debian or Ubuntu: apt install texlive-latex-recommended texlive-pictures lmodern), "
        "or write .html, .docx or .tex."
    )


def compiled(source: Path) -> Path:
    """Run TeX, with shell escape off, as often as long tables need to settle their columns."""
    name = engine()
    guarded = {**os.environ, "openin_any": "p", "openout_any": "p", "shell_escape": "f"}
    command = [name, *_ENGINES[name], source.name]
    for _ in range(4):
        run = subprocess.run(
            command, cwd=source.parent, env=guarded, stdin=subprocess.DEVNULL, capture_output=True
        )
        log = (run.stdout + run.stderr).decode(errors="replace")
        if run.returncode:
            first = next((line for line in log.splitlines() if line.startswith(("!", "error"))), "")
            fault = first.lstrip("! ")
            raise LimitError(f"{name} stopped: {fault} Write the .tex file to look into it.")
        if "Rerun" not in log:
            break
    return source.with_suffix(".pdf")
