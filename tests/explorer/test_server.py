"""Whom the server answers, and how it starts and stops."""

import json
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import epizoo
from epizoo.explorer.messages import Request

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def get(address, path="/", query=None, **headers):
    parts = urlsplit(address)
    connection = HTTPConnection(parts.hostname, parts.port, timeout=60)
    try:
        connection.request("GET", f"{path}?{parts.query if query is None else query}", headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_it_answers_only_to_its_own_address_and_token(file, explore):
    address, other = explore(file).address, explore(file).address
    parts = urlsplit(address)
    assert parts.hostname == "127.0.0.1"
    assert get(address)[0] == 200
    assert get(address, "/socket", Origin=f"http://{parts.netloc}", **UPGRADE)[0] == 101
    for path, headers in (("/", {}), ("/socket", UPGRADE)):
        for query in ("", "token=", "token=%ff", urlsplit(other).query, parts.query[:-1]):
            assert get(address, path, query, **headers)[0] == 403
        for host in (f"localhost:{parts.port}", f"example.invalid:{parts.port}", "127.0.0.1"):
            assert get(address, path, Host=host, **headers)[0] == 403
        for origin in ("null", "http://example.invalid", f"http://{urlsplit(other).netloc}"):
            assert get(address, path, Origin=origin, **headers)[0] == 403


def test_it_serves_no_file(file, explore):
    address = explore(file).address
    assert "Decay" not in get(address)[1]
    for path in (f"/{file.name}", f"/../{file.parent.name}/{file.name}", str(file), "/static/decay.yaml"):
        assert get(address, path) == (404, "Open the address that epizoo printed, in full.\n")


def test_it_listens_on_the_loopback_alone_and_frees_its_port(file, monkeypatch):
    bound, bind = [], socket.socket.bind
    monkeypatch.setattr(socket.socket, "bind", lambda own, place: bound.append(place) or bind(own, place))
    with epizoo.explore(epizoo.load(file), browser=False) as first:
        port = urlsplit(first.address).port
        with pytest.raises(epizoo.InputError, match=f"port={port} cannot be used"):
            epizoo.explore(file, browser=False, port=port)
    first.wait()
    with epizoo.explore(file, browser=False, port=port) as second:
        assert get(second.address)[0] == 200
    assert {host for host, _ in bound} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"port": 70000}, "port= must be"),
        ({"scenario": "slow"}, "unknown scenario"),
        ({"set": {"gama": 1}}, "the closest parameter is 'gamma'"),
        ({"data": "data.csv"}, "data.csv: no column of numbers.*columns={'S': 'ill'}"),
        ({"data": "none.csv"}, "no such file"),
    ],
)
def test_a_mistake_is_named_before_anything_is_served(file, explore, options, message):
    Path("data.csv").write_text("time,ill\n0,1\n1,2\n")
    with pytest.raises(epizoo.InputError, match=message):
        explore(file, **options)


def test_the_model_file_is_never_saved_over(file, explore):
    with pytest.raises(epizoo.InputError, match="is the model file itself"):
        explore(file.rename("model.yaml"), out=".")


@pytest.mark.parametrize("change", [{"action": "run"}, {"values": {"k": "1"}}, {"series": 3}, {"more": 1}])
def test_a_request_that_no_page_sends_is_refused(change):
    sound = {"id": 1, "action": "show", "edition": 0, "scenario": None, "values": {"k": 1}, "series": ["I"]}
    assert Request.read(json.dumps(sound)) == Request(**sound)
    assert Request.read(json.dumps(sound | change)) is None


def test_the_command_prints_the_address_opens_it_and_ends_on_ctrl_c(file, monkeypatch):
    Path("browser.py").write_text("import sys; print('opened', sys.argv[1])")
    monkeypatch.setenv("BROWSER", f'"{sys.executable}" browser.py %s')
    command = [sys.executable, "-m", "epizoo", "explore", file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert get(address)[0] == 200
            assert process.stdout.readline() == f"opened {address}\n"
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read().splitlines()[1:] == ["interrupted"]
