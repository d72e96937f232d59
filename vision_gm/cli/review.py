"""The command ``vision-gm review``: starts the server, and opens its page in a browser."""

import json
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common


def review(
    folder: Annotated[Path, Argument(help="The output folder of a batch or a study.")],
    port: Annotated[
        int, Option(min=0, max=65535, help="The port on 127.0.0.1; 0 takes a free one.")
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page in the default browser.")] = True,
    as_json: common.Json = False,
) -> None:
    """Check a batch or a study in a browser: accept, reject, and mark points."""
    import webbrowser

    from vision_gm.review.server import ReviewServer
    from vision_gm.review.session import Review

    server = ReviewServer(Review(folder), port)
    advice = f"Decisions are saved at once in {folder / 'review.csv'}. Stop with Ctrl-C."
    text = json.dumps({"url": server.url}) if as_json else f"open {server.url}\n{advice}"
    print(text, flush=True)
    if browser:  # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=[server.launch_url], daemon=True).start()
    server.serve()
