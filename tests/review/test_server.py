"""The command itself, on loopback: its guard, and its page in Chromium."""

import http.client
import json
import re
import shutil
import signal
import socket
import time
import urllib.parse
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from tests.labelled import assert_right, records, table
from tests.made_up import finish, picture, put, start

REVIEW = [
    "review",
    "--unlabeled=pile",
    "--out=out",
    "--encoder=encoder",
    "--image_size=16",
    "--nobrowser",
]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def serve(home):
    processes = []

    def started(*flags, prelude=""):
        processes.append(process := start(*REVIEW, "--port=0", *flags, devices=1, prelude=prelude))
        lines = iter(process.stdout.readline, "")
        return process, next(line for line in lines if line.startswith("http")).strip()

    yield started
    for process in processes:
        process.kill()
        process.communicate()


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


def colour_in(name):
    return re.search("red|green|blue", name)[0]


def correct_page(page, names):
    """As a careful user would. False once there is no page left."""
    page.wait_for_selector("h2:text-is('Done'), #content:has(figure):has(#verdict)")
    page.wait_for_timeout(200)
    if page.inner_text("#heading h2") == "Done":
        return False
    for figure in page.locator("figure").all():
        wanted = names[colour_in(figure.locator("img").get_attribute("alt"))]
        if figure.locator(".name").inner_text() == wanted:
            page.keyboard.press("ArrowRight")
            continue
        page.keyboard.press("t")
        page.keyboard.type(wanted)
        page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    return True


def test_from_no_labels_to_done_by_keyboard_with_a_kill_in_the_middle(serve):
    names = {"red": MARKUP, "green": "green", "blue": "blue"}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        trouble = []

        def tab(address):
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.on("pageerror", lambda error: trouble.append(error))
            page.on("dialog", lambda dialog: trouble.append(dialog))
            page.on(
                "request", lambda own: own.url.startswith("http://127.0.0.1") or trouble.append(own)
            )
            page.goto(address)
            page.wait_for_selector("figure")
            return page

        def colour(page):
            return re.search("red|green|blue", page.get_attribute(".cursor img", "alt"))[0]

        def type_in(page, key, *answers):
            page.keyboard.press(key)
            for answer in answers:
                page.keyboard.type(answer)
                page.keyboard.press("Enter")

        def has_labelled(page, count):
            expect(page.locator("#summary")).to_contain_text(f"{count} of 30 labelled")
            expect(page.locator("#saved")).to_have_text("✓ Saved")

        process, address = serve()
        page = tab(address)
        for _ in range(3):
            for _ in range(6):  # all but two are left out of the row
                page.keyboard.press("Space")
                page.keyboard.press("ArrowRight")
            type_in(page, "t", names[colour(page)])
        has_labelled(page, 6)
        expect(page.locator("#classes .name")).to_have_count(3)

        page.keyboard.press("l")
        expect(page.locator("figure")).to_have_count(24)
        page.keyboard.press("Enter")
        has_labelled(page, 30)
        page.keyboard.press("u")
        has_labelled(page, 6)
        expect(page.locator("figure:not(.decided)")).to_have_count(24)

        other = tab(address)
        other.keyboard.press("l")
        expect(other.locator("#heading")).to_contain_text("Most worth labelling")
        expect(other.locator("#verdict")).to_have_count(0)
        other.keyboard.press("ArrowRight")
        type_in(other, "t", names[colour(other)][:3])
        has_labelled(other, 7)
        page.keyboard.press("n")
        has_labelled(page, 8)
        process.kill()
        page.keyboard.press("1")
        expect(page.locator("#saved")).to_have_text("Not saved")

        page = tab(serve()[1])
        type_in(page, "r", "gre", "=lime")
        has_labelled(page, 8)
        page.keyboard.press("c")
        page.keyboard.press("Enter")
        expect(page.locator("#heading")).to_contain_text("Check: correct")
        expect(page.locator("#verdict")).to_contain_text("Nothing counts yet")
        page.keyboard.press("z")
        expect(page.locator("#compared section")).to_have_count(2)
        page.keyboard.press("Escape")
        page.keyboard.press("g")
        assert not all(correct_page(page, names | {"green": "=lime"}) for _ in range(12))
        expect(page.locator("#claim")).to_contain_text("right, with 95% confidence")
        expect(page.locator("#exported")).to_contain_text("certificate", timeout=60_000)
        browser.close()
    assert not trouble
    names["green"] = "=lime"
    others = [
        own["label"] for path, own in records().items() if own["label"] != names[colour_in(path)]
    ]
    assert others in ([], [""])  # the one "none of these" stays, unless it was shown again
    assert "'=lime" in table().values()
    assert json.loads(Path("out/certificate.json").read_text())["reaches_target"]


def test_a_user_who_only_presses_enter_gets_no_certificate(serve, home):
    for number in range(20):  # which the model takes for red
        put(home / f"pile/blue_odd{number}.png", picture("red", 500 + number))
    process, address = serve("--labeled=examples", "--target=90")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        page.wait_for_selector("figure")
        page.keyboard.press("Enter")
        expect(page.locator("#verdict")).to_contain_text("planted error")
        for screen in "gcldbcge":
            page.keyboard.press(screen)
            for _ in range(6):
                page.wait_for_timeout(150)
                page.keyboard.press("Enter")
                expect(page.locator("body")).not_to_contain_text(re.compile("at least \\d", re.I))
        browser.close()
    assert ask(address, "state")["state"]["progress"]["plantsMissed"] > 3
    process.send_signal(signal.SIGINT)
    assert "has not been checked" in finish(process)
    assert not (home / "out/certificate.json").exists()


# The page opens after one batch, and the next waits for the file `go`.
SLOW = """
import os, time
from ptn_jax.encoders import embedding
from ptn_jax.review import growth
embedding._PIXELS_PER_DEVICE["cpu"] = 1
growth._LEAST_EMBEDDED, growth._SECONDS_WORTH_WAITING = 12, 0
add_part = growth._add_part
def held(intake, session, stop):
    while not (os.path.exists("go") or stop.wait(0.05)):
        pass
    add_part(intake, session, stop)
growth._add_part = held
"""


def ask(address, action, **fields):
    url = urllib.parse.urlsplit(address)
    connection = http.client.HTTPConnection("127.0.0.1", url.port, timeout=60)
    token = url.query.removeprefix("token=")
    connection.request("POST", f"/{token}/api/{action}", json.dumps(fields))
    with connection.getresponse() as response:
        return json.load(response)


def test_a_slow_pile_is_reviewed_in_part_while_the_rest_is_embedded(serve, home):
    process, address = serve("--labeled=examples", prelude=SLOW)
    answer = ask(address, "list", list="suggested", start=0, count=1)
    assert (answer["state"]["images"], answer["state"]["waiting"]) == (12, 18)
    assert answer["state"]["byPerson"] == 0  # the examples are not part of the pile
    card = answer["cards"][0]
    ask(address, "label", labels={card["id"]: NONE_OF_THESE})
    assert "18 images have yet to join" in ask(address, "save")["error"]
    assert "18 images have yet to join" in ask(address, "check", threshold=0)["error"]
    process.send_signal(signal.SIGINT)
    assert "no labels were written" in finish(process)
    assert not (home / "out/labels.csv").exists()

    process, address = serve("--labeled=examples", prelude=SLOW)
    state = ask(address, "state")["state"]
    assert state["none"] == 1
    assert state["waiting"] > 0
    (home / "go").touch()
    deadline = time.monotonic() + 120
    while ask(address, "state")["state"]["waiting"]:
        assert time.monotonic() < deadline
    process.send_signal(signal.SIGINT)
    finish(process)
    labels = table()
    assert list(labels) == sorted(labels)
    assert labels.pop(card["name"]) == ""
    assert_right(labels, 29)
