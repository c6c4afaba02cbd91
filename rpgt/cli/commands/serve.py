"""rpgt serve: the page in the browser."""

import sys
import threading
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rpgt.cli import options as o
from rpgt.cli.console import complain
from rpgt.errors import RpgtError, shell_word

_MODEL = "A model to open, or a .toml file to make."
_PORT = "Listen on this port, and not on any free one."
_NO_BROWSER = "Only print the page's address."


def serve(
    model: Annotated[o.Text, Argument(metavar="[MODEL]", help=_MODEL)] = None,
    port: Annotated[int | None, Option("--port", metavar="N", min=0, max=65535, help=_PORT)] = None,
    no_browser: Annotated[bool, Option("--no-browser", help=_NO_BROWSER)] = False,
) -> None:
    """Draw and solve a model on a page in your browser."""
    if find_spec("flask") is None:
        install = f"pip install {shell_word('rpgt-reliability[web]')}"
        raise RpgtError(f"the page needs Flask. Install it: {install}")
    import webbrowser

    from rpgt.web.app import create_app
    from rpgt.web.server import Guard, listening_socket, noting_signals, serve_until
    from rpgt.web.workspace import Workspace

    with (
        listening_socket(port) as listener,
        closing(Workspace(None if model is None else Path(model))) as workspace,
        noting_signals() as signals,
    ):
        guard = Guard(listener.getsockname()[1])
        app = create_app(workspace, guard)
        print(f"The page is at {guard.url}", flush=True)
        print("Keep this window open while you work. Ctrl-C ends it.", file=sys.stderr)
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(guard.url,), daemon=True).start()
        try:
            serve_until(signals, app, listener)
        finally:
            for path in workspace.rescue():
                if path is None:
                    complain("error", "your unsaved changes could not be written to any folder.")
                else:
                    print(f"Wrote your unsaved changes to {path}.", flush=True)
