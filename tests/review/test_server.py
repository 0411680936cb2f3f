"""These tests run the command itself, on loopback: whom it answers, and how it restarts."""

import http.client
import json
import os
import signal
import socket
import urllib.parse
from pathlib import Path

import pytest

from ptn_jax.review import tokens
from tests.labelled import records, table
from tests.made_up import finish
from tests.review.tab import expect
from tests.reviewing import REVIEW


def test_only_our_own_page_is_answered(serve, ptn):
    process, address = serve("--labeled=examples")
    url = urllib.parse.urlsplit(address)
    token = urllib.parse.parse_qs(url.query)["token"][0]

    def request(path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", url.port, timeout=30)
        connection.request("GET" if body is None else "POST", path, body, headers)
        with connection.getresponse() as response:
            return response.status, response.read()

    assert url.hostname == "127.0.0.1"
    listing = json.dumps({"list": "suggested", "start": 0, "count": 1})
    image = json.loads(request(f"/{token}/api/list", listing)[1])["cards"][0]["id"]
    for path, body in [
        (f"/?token={token}", None),
        (f"/{token}/image/{image}", None),
        (f"/{token}/page/main.js", None),
        (f"/{token}/api/state", "{}"),
    ]:
        assert request(path, body, Host="localhost:9", Origin="http://localhost:9")[0] == 200
        assert request(path.replace(token, ""), body)[0] == 403
        assert request(path.replace(token, token[::-1]), body)[0] == 403
        assert request(path, body, Host="localhost.example.test")[0] == 403
        assert request(path, body, Origin="http://127.0.0.1:9")[0] == 403
        assert request(path, body, Origin="null")[0] == 403
    for path in ("image/0%2Fred_0.png", "image/red_0.png", "page/..%2Fstore.py"):
        assert request(f"/{token}/{path}")[0] == 404
    assert request(f"/{token}/api/label", " " * (2**20 + 1))[0] == 413
    for labels in (
        [],
        {"x": 0},
        {image: 99},
        {image: None},
        {image: ""},
        {image: "a" * 999},
        {image: -1},
    ):
        assert request(f"/{token}/api/label", json.dumps({"labels": labels}))[0] == 400
    assert request(f"/{token}/api/label", "{")[0] == 400
    assert "in use by another run" in ptn(*REVIEW, "--port=0", fails=True)
    process.send_signal(signal.SIGTERM)
    assert "The labels are in" in finish(process)
    assert len(table()) == 30


def test_a_busy_port_is_named(ptn, home):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert f"--port={port}: it is in use" in ptn(*REVIEW, f"--port={port}", fails=True)


def test_an_open_tab_goes_on_after_a_restart_and_saves_what_was_waiting(serve, tab_at):
    process, address = serve()
    tab = tab_at(address, polls=True)
    tab.type_in("t", "first")
    waiting = tab.names(".target")
    process.kill()
    process.wait()
    tab.page.keyboard.press("n")
    expect(tab.saved).to_have_text("Not saved")
    expect(tab.find("#outage")).to_contain_text("does not answer")
    assert not set(waiting) & set(tab.names(".decided"))

    process, same_address = serve(f"--port={urllib.parse.urlsplit(address).port}")
    assert same_address == address
    expect(tab.saved).to_have_text("✓ Saved")
    expect(tab.find("#outage")).to_be_hidden()
    tab.type_in("t", "second")
    tab.reload()
    assert tab.classes() == ["first", "second"]
    process.send_signal(signal.SIGINT)
    finish(process)
    assert {(table()[name], records()[name]["decided_by"]) for name in waiting} == {("", "person")}
    token = address.rpartition("=")[2].encode()
    assert not any(token in file.read_bytes() for file in Path("out").rglob("*") if file.is_file())


@pytest.mark.skipif(os.name != "posix", reason="It needs file permissions.")
def test_a_token_lasts_only_while_its_secret_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("PTN_CACHE", str(tmp_path))
    token = tokens.of_folder(Path("one"))
    assert token == tokens.of_folder(Path("one")) != tokens.of_folder(Path("other"))
    (secret,) = tmp_path.iterdir()
    assert secret.stat().st_mode & 0o077 == 0
    secret.chmod(0o644)
    assert len({token, tokens.of_folder(Path("one")), tokens.of_folder(Path("one"))}) == 3
