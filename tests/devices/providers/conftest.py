import socket

import pytest


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    """Some providers' objects call their service as soon as they are made."""

    def refuse(*arguments, **options):
        pytest.fail("A test tried to reach the network.")

    monkeypatch.setattr("fermiscope._devices._queue.PATIENCE", 2.0)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
