"""Serving the explorer, to this machine alone."""

import os
import socket
import threading
import warnings
import webbrowser

from peerfield.explorer.model import ExplorerModel, ExplorerSetup
from peerfield.support.errors import PeerfieldError

_LOOPBACK = "127.0.0.1"
_SECONDS_TO_START = 1  # The browser waits this long for the server.


def serve(setup: ExplorerSetup, port: int, browser: bool) -> None:
    ExplorerModel.setup = setup
    ExplorerModel()  # A model that cannot run is refused here, not on the page.
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise PeerfieldError(
            f"port {port} cannot be used ({reason}). Choose another with --port."
        ) from None
    # Solara reads its settings when it is first imported.
    os.environ.update(
        SOLARA_APP="peerfield.explorer.page",
        SOLARA_MODE="production",
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="False",
    )
    warnings.filterwarnings("ignore", module="solara")  # They concern public servers.
    import uvicorn
    from solara.server.starlette import app

    address = f"http://{_LOOPBACK}:{port}"
    print(f"Exploring {setup.model.name} at {address}. Stop with Ctrl-C.", flush=True)
    if browser:
        threading.Timer(_SECONDS_TO_START, webbrowser.open, [address]).start()
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
