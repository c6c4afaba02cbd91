"""Documents in LaTeX, and as PDF through a TeX engine."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from rpgt.errors import LimitError
from rpgt.expressions.latex import latex
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, Table
from rpgt.render.inline_tex import inline_tex
from rpgt.render.numbering import anchor
from rpgt.render.text import Math, pieces
from rpgt.render.widths import ROOM, inline_width
from rpgt.render.writers.line_breaking import Aligned, FittedBlock, Line, break_lines

PREAMBLE = r"""\documentclass[a4paper,10pt]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,etoolbox,graphicx,longtable,tikz}
\usepackage[font=small,labelfont=bf,labelsep=period,skip=5pt]{caption}
\usetikzlibrary{arrows.meta}
\allowdisplaybreaks
\widowpenalty=10000 \displaywidowpenalty=10000 \clubpenalty=10000
\setlength{\jot}{5pt}
\renewcommand{\arraystretch}{1.12}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{6em}
\setlength{\LTcapwidth}{0.9\textwidth}
\setlength{\LTpre}{1em}
\setlength{\LTpost}{0.5em}
\renewcommand{\topfraction}{0.9}
\renewcommand{\bottomfraction}{0.7}
\renewcommand{\textfraction}{0.08}
\renewcommand{\floatpagefraction}{0.8}
% Where longtable forgets the figures on its first page, it runs off the foot of that page.
% It also holds back those that wait, which should go on the next page.
\makeatletter
\patchcmd{\LT@start}{\global\@colroom\@colht}{}{
  \patchcmd{\LT@output}{\copy\LT@head\nobreak}{\@startcolumn
    \@whilesw\if@fcolmade\fi{\@outputpage\@startcolumn}%
    \global\advance\@colroom-\ht\LT@foot \global\vsize\@colroom \copy\LT@head\nobreak}{}{}}{}
% A plot keeps its own size, and so its size of type, unless the page is too small for it.
\def\plotwidth{\ifdim\Gin@nat@width>\linewidth\linewidth\else\Gin@nat@width\fi}
% Plots that still wait for room are set before the next section starts.
\def\flushplots{\par\ifx\@deferlist\@empty\else\clearpage\fi}
\makeatother
\begin{document}
"""
_GAP = 1.25
_FITTED = r"width=\plotwidth,height=0.85\textheight,keepaspectratio"
_CONTINUED = r"\caption[]{(continued)}"
_ENGINES = {
    "pdflatex": ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"),
    "lualatex": ("--no-shell-escape", "--interaction=nonstopmode", "--halt-on-error"),
    "xelatex": ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"),
    "tectonic": ("--untrusted",),
}


def body(blocks: Iterable[Block], figure_files: Sequence[str] = ()) -> str:
    """Return blocks in LaTeX. `figure_files` are the pictures of the figures with no TikZ."""
    files, text, after_table, has_plot = iter(figure_files), "", False, False
    for block in break_lines(blocks):
        # A display belongs to the paragraph before it, and what a colon announces stays with it.
        gap = "\n" if isinstance(block, Aligned) else "\n\n"
        if text.endswith(":"):
            gap = "\n\\nopagebreak\n"
        elif after_table and isinstance(block, Aligned):  # it would start with an empty line
            gap = "\n\\vspace{-\\baselineskip}\n"
        if isinstance(block, Heading) and block.level == 1 and has_plot:
            gap, has_plot = "\n\\csname flushplots\\endcsname\n\n", False  # harmless if undefined
        has_plot |= isinstance(block, Figure) and not block.tikz
        text, after_table = text + gap + _block(block, files), isinstance(block, Table)
    return text.lstrip() + "\n"


def _equations(block: Aligned) -> Iterator[str]:
    numbered = any(line.ends for lines in block.equations for line in lines)
    kind, rows = "align" if numbered else "align*", []
    for lines in block.equations:
        tags = map(_tag, lines) if numbered else [""] * len(lines)
        *firsts, last = (" &".join(a.tex(latex)) + tag for a, tag in zip(lines, tags, strict=True))
        rows += [row + (r" \\*" if len(lines) <= 4 else r" \\") for row in firsts]
        rows.append(last + (r" \\[0.7ex]" if firsts else r" \\"))
    for first in range(0, len(rows), 400):  # TeX holds a whole alignment in memory
        text = "\n".join(rows[first : first + 400]).rpartition(r" \\")[0]
        yield f"\\begin{{{kind}}}\n{text}\n\\end{{{kind}}}"


def _tag(line: Line) -> str:
    return f" \\label{{{anchor(line.ends)}}}" if line.ends else r" \notag"


def _block(block: FittedBlock, files: Iterator[str]) -> str:
    if isinstance(block, Aligned):
        return "\n".join(_equations(block))
    if isinstance(block, Heading):
        if not block.level:
            return f"{{\\centering\\LARGE {inline_tex(block.text)}\\par\\bigskip}}"
        label = f"\n\\label{{{anchor(block)}}}" if block.number else ""
        start = "\\appendix\n" * (block.number == "A")
        return f"{start}\\{'sub' * (block.level - 1)}section{{{inline_tex(block.text)}}}{label}"
    if isinstance(block, Paragraph):
        return inline_tex(block.text).replace("$ = ", "$~=~")  # no line ends within "λ = 0.1"
    if isinstance(block, Table):
        widths = block.widened(_widths(block, 9), lambda text: inline_width(text) + _GAP)
        parts = block.split(widths, ROOM)
        return "\n".join(_table(part, continued=k > 0) for k, part in enumerate(parts))
    assert isinstance(block, Figure)
    picture = block.tikz or f"\\includegraphics[{_FITTED}]{{{next(files)}}}"
    # It floats, so that the text fills the page that it does not fit on.
    return f"\\begin{{figure}}[!htbp]\\centering\n{picture}\n{_caption(block)}\n\\end{{figure}}"


def _caption(block: Table | Figure) -> str:
    return f"\\caption{{{inline_tex(block.caption)}}}\\label{{{anchor(block)}}}"


def _widths(table: Table, wrapped: float = ROOM) -> list[float]:
    """Return the columns' widths. One that may wrap counts as `wrapped`, or its widest formula."""
    found = []
    for kind, column in zip(table.align, table.columns(), strict=True):
        natural = max(map(inline_width, column))
        formulas = (p for cell in column for p in pieces(cell) if isinstance(p, Math))
        whole = max(map(inline_width, formulas), default=0)
        found.append(_GAP + min(natural, max(wrapped if kind == "w" else 22, whole)))
    return found


def _columns(table: Table) -> Iterator[str]:
    """Yield each column's LaTeX specifier. Those that may wrap share the room that is left."""
    least, natural = _widths(table, 9), _widths(table, 1e9)
    spare, wanted = ROOM - sum(least), sum(min(n, 40) for n in natural) - sum(least)
    for kind, low, high in zip(table.align, least, natural, strict=True):
        size = low + (min(high, 40) - low) * min(1, max(spare, 0) / max(wanted, 1e-9))
        if size >= high and (kind == "w" or high < 22 + _GAP):
            yield kind.replace("w", "l")
        else:
            yield f">{{\\raggedright\\arraybackslash}}p{{{size - _GAP:.1f}em}}"


def _spanning_row(table: Table) -> str:
    """Return the row of headings that span columns, with a short rule under each."""
    spans = table.spans()
    cells = (f"\\multicolumn{{{len(each)}}}{{c}}{{{inline_tex(text)}}}" for text, each in spans)
    rules = (f"\\cmidrule(lr){{{each.start + 1}-{each.stop}}}" for text, each in spans if text)
    return f"{' & '.join(cells)} \\\\\n{''.join(rules)}\n" if spans else ""


def _table(table: Table, *, continued: bool) -> str:
    cell = partial(inline_tex, display=True)
    header, *rows = (" & ".join(map(cell, row)) for row in (table.header, *table.rows))
    columns = "".join(_columns(table))
    head = f"\\toprule\n{_spanning_row(table)}{header} \\\\\n\\midrule\n"
    caption = "" if not table.number else _CONTINUED if continued else _caption(table)
    start = "\\addtocounter{table}{-1}" if table.number and continued else ""
    lines = _rows(rows, table)
    tall = "p{" in columns or any(r"\frac" in row for row in rows)
    if len(rows) <= (5 if tall else 8):  # too short to split
        grid = f"\\begin{{tabular}}{{{columns}}}\n{head}{lines}\\bottomrule\n\\end{{tabular}}"
        above = f"\\captionsetup{{type=table,position=top}}{caption}\n" if caption else ""
        box = f"\\begin{{minipage}}{{\\linewidth}}\\centering\n{above}{grid}\n\\end{{minipage}}"
        return f"{start}\\par\\smallskip{box}\\par\\medskip"
    if caption:
        head = f"{caption} \\\\\n{head}\\endfirsthead\n{_CONTINUED} \\\\\n{head}"
    # The slack under a foot keeps a table that only just fits from ending with no head.
    feet = "\\bottomrule\\noalign{\\vskip 1em}\n\\endfoot\n\\bottomrule\n\\endlastfoot\n"
    rules = f"{head}\\endhead\n{feet}"
    return f"{start}\\begin{{longtable}}{{{columns}}}\n{rules}{lines}\\end{{longtable}}"


def _rows(rows: Sequence[str], table: Table) -> str:
    """Return a table's rows, set apart if tall, and with no page break near either end.

    In a nested table, the rows that share their outermost key stand together.
    """
    cells, text = "".join(rows), ""
    space = "0.5em" if r"\frac" in cells else "0.2em" if "^{(" in cells else ""
    deep = max(map(len, rows), default=0) > 400  # rows of many lines, which would leave a gap
    space = "0.4em" if deep else space
    for k, row in enumerate(rows):
        held = len(rows) > 5 and not deep and (k < 2 or len(rows) - 4 < k < len(rows) - 1)
        held |= table.continues(k + 1) and not all(map(table.continues, range(k - 12, k)))
        end = r"\\*" if held else r"\\"
        if table.continues(k) and not table.continues(k + 1) and k + 1 < len(rows):
            end += r" \addlinespace"
        if space:
            end += rf" \noalign{{\vskip {space}}}"
        text += f"{'{}' if row.startswith('*') else ''}{row} {end}\n"
    return text


def whole(text: str) -> str:
    """Return a whole LaTeX document with this body."""
    return f"{PREAMBLE}\n{text}\n\\end{{document}}\n"


def engine() -> str:
    """Return the name of a TeX engine on the PATH, or say how to install one."""
    for name in _ENGINES:
        if shutil.which(name):
            return name
    raise LimitError(
        "a PDF needs a TeX engine, and none is on the PATH. Install TeX Live, MacTeX or MiKTeX "
        "(on Debian or Ubuntu: apt install texlive-latex-recommended texlive-pictures lmodern), "
        "or write .html, .docx or .tex."
    )


def compiled(source: Path) -> Path:
    """Run TeX, with shell escape off, as often as references and long tables need to settle."""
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
