"""Calling Graphviz, which some machines lack, and which serves one thread at a time."""

from __future__ import annotations

import os
import tempfile
import threading
from typing import TYPE_CHECKING

from rpgt.errors import LimitError

if TYPE_CHECKING:
    from pygraphviz import AGraph

GRAPHVIZ = threading.RLock()
"""Held for as long as a graph is in use. Graphviz keeps its state in global variables."""


def new_graph(**attributes: object) -> AGraph:
    try:
        from pygraphviz import AGraph
    except ImportError:
        raise LimitError(
            "drawing the diagram needs pygraphviz, which is missing here. Install it with "
            "pip install pygraphviz (on Windows on ARM, that needs Graphviz and a C compiler), "
            "or draw to a .dot file, which any Graphviz can show."
        ) from None
    return AGraph(directed=True, strict=False, **attributes)


def laid_out(graph: AGraph, program: str) -> AGraph:
    # The font library inside Graphviz complains of the system's settings, though no font is used.
    with GRAPHVIZ, tempfile.TemporaryFile() as sink:
        kept = os.dup(2)
        try:
            os.dup2(sink.fileno(), 2)
            graph.layout(program)
        finally:
            os.dup2(kept, 2)
            os.close(kept)
    return graph
