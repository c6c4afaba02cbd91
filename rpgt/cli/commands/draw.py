"""rpgt draw: the transition diagram."""

from typing import Annotated

import rpgt
from rpgt.cli import options as o

_OUTPUT = "A .svg, .png, .pdf, .tex or .dot file."


@o.takes_model
def draw(
    output: Annotated[str, o.option("--output -o", "FILE", _OUTPUT)], source: o.Source
) -> None:
    """Draw the transition diagram."""
    rpgt.draw(source.load(), output)
    print(f"Wrote {output}.")
