"""Runs `falcon-x serve` in a thread, on a free port of the loopback."""

import argparse
import threading
from contextlib import contextmanager

import pytest
import uvicorn
from browsing import eventually

from falcon_x_hf.cli import serve
from falcon_x_hf.common.notes import collecting_notes


def command(*words):
    parser = argparse.ArgumentParser()
    serve.add_arguments(parser)
    with collecting_notes():  # as around every command
        serve.run(parser.parse_args(words))


@contextmanager
def serving(pipe):
    """The address of a server that forecasts with `pipe`."""
    started = []

    class Server(uvicorn.Server):
        def run(self, sockets):
            started.append((self, sockets[0].getsockname()))
            super().run(sockets)

    thread = threading.Thread(target=command, args=("--port", "0"), daemon=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("FALCON_X_TOKEN", raising=False)
        patch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
        patch.setattr(uvicorn, "Server", Server)
        thread.start()
        eventually(lambda: started or not thread.is_alive())
    assert started, "The command ended before it started a server."
    ((server, (host, port)),) = started
    assert host == "127.0.0.1"
    try:
        yield f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join()
