import socket

import pytest

from nekboost.wire import listener


@pytest.mark.parametrize(
    ("host", "resolves_to", "expected"),
    [
        ("node7", "127.0.1.1", ("0.0.0.0", "node7")),
        ("node7.cluster", "127.0.0.1", ("0.0.0.0", "node7.cluster")),
        ("node7-ib", "192.0.2.7", ("192.0.2.7", "192.0.2.7")),
        ("localhost", "127.0.0.1", ("127.0.0.1", "127.0.0.1")),
        ("127.0.0.2", "127.0.0.2", ("127.0.0.2", "127.0.0.2")),
    ],
)
def test_loopback_is_used_only_when_it_is_asked_for(monkeypatch, host, resolves_to, expected):
    monkeypatch.setattr(socket, "gethostbyname", lambda name: resolves_to)
    assert listener._addresses(host) == expected
