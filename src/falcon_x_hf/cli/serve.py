"""Serve a page that forecasts a dropped file, and POST /forecast for other programs.

falcon-x serve
FALCON_X_TOKEN=a-long-secret falcon-x serve --host 0.0.0.0
"""

import argparse
import contextlib
import os
import socket
import sys

from ..common.termination import Terminated
from .options import add_model_arguments

_TOKEN = "FALCON_X_TOKEN"  # not a flag, which other users could read in the list of processes
_MOST_CONNECTIONS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help=f"the address (default: 127.0.0.1); others need ${_TOKEN} set")
    add("--port", type=int, default=7860, help="the port (default: 7860); 0 takes any free one")
    add_model_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..serving.addresses import is_loopback

    token = os.environ.get(_TOKEN, "")
    if not token and not is_loopback(args.host):
        raise ValueError(
            f"Other machines could reach {args.host!r}. Set the environment variable {_TOKEN} to a long "
            "secret, which callers must then give."
        )
    if not 0 <= args.port < 2**16:
        raise ValueError(f"--port must be from 0 to 65535, found {args.port}.")
    is_v6 = ":" in args.host
    # Bound first, so that a port in use is reported before the slow imports.
    family = socket.AF_INET6 if is_v6 else socket.AF_INET
    with socket.create_server((args.host, args.port), family=family) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits for an ACK
        try:
            import uvicorn

            from ..serving.app import create_app
        except ModuleNotFoundError as error:
            raise ImportError(f'Serving needs {error.name}: in the clone, pip install ".[serve]".') from error
        from ..loading import load_pipeline

        app = create_app(load_pipeline(args.model, device=args.device or None, dtype=args.dtype), token)
        host = f"[{args.host}]" if is_v6 else args.host
        address = f"http://{host}:{listener.getsockname()[1]}"
        print(
            f"Serving the page at {address}, and the API's at {address}/docs. Ctrl+C stops.", file=sys.stderr
        )
        config = uvicorn.Config(app, log_level="warning", limit_concurrency=_MOST_CONNECTIONS, ws="none")
        with contextlib.suppress(KeyboardInterrupt, Terminated):  # the usual ways to stop
            uvicorn.Server(config).run([listener])
