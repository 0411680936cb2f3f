"""The command itself, on loopback: its guard, and its page in Chromium."""

import contextlib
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


def colour_shown(page):
    """By the pixels alone, since a blind question has no name."""
    average = """async (image) => {
      await image.decode();
      const context = new OffscreenCanvas(1, 1).getContext("2d");
      context.drawImage(image, 0, 0, 1, 1);
      return [...context.getImageData(0, 0, 1, 1).data.slice(0, 3)];
    }"""
    values = page.eval_on_selector("#stage img", average)
    return ["red", "green", "blue"][values.index(max(values))]


def answer_page(page, names):
    """As a careful user would. False once there is no page left."""
    page.wait_for_selector("h2:text-is('Done'), #content:has(figure):has(#verdict), #stage img")
    page.wait_for_timeout(200)
    if page.inner_text("#heading h2") == "Done":
        return False
    while page.locator("#stage img").count():
        choices = page.locator(".answer .name").all_inner_texts()
        page.keyboard.press(str(choices.index(names[colour_shown(page)]) + 1))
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
            page.wait_for_selector("figure, #stage img")
            if page.locator("#stage img").count():  # the guide has opened a check
                page.keyboard.press("l")
                expect(page.locator("#palette")).to_contain_text("A check is under way")
                page.keyboard.press("ArrowDown")
                page.keyboard.press("Enter")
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
        expect(page.locator("#heading")).to_contain_text("Check: what is this?")
        expect(page.locator("#verdict")).to_contain_text("No answers have been counted")
        page.keyboard.press("g")
        assert not all(answer_page(page, names | {"green": "=lime"}) for _ in range(12))
        expect(page.locator("#claim")).to_contain_text("blind answers, with 95% confidence")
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


@contextlib.contextmanager
def tab_at(address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        page.wait_for_selector("#content *")
        yield page
        browser.close()


def start_check(page):
    page.keyboard.press("c")
    page.keyboard.press("Enter")
    page.wait_for_selector("#stage img")
    colour_shown(page)  # which waits for its pixels


def test_a_user_who_only_presses_enter_gets_no_certificate(serve, home):
    for number in range(20):  # which the model takes for red
        put(home / f"pile/blue_odd{number}.png", picture("red", 500 + number))
    process, address = serve("--labeled=examples", "--target=90")
    with tab_at(address) as page:
        for screen in "gcldbcge":
            page.keyboard.press(screen)
            for _ in range(4):
                page.wait_for_timeout(150)
                page.keyboard.press("Enter")
                expect(page.locator("body")).not_to_contain_text(re.compile("at least \\d", re.I))
    process.send_signal(signal.SIGINT)
    assert "has not been checked" in finish(process)
    assert not (home / "out/certificate.json").exists()


def test_a_blind_answer_is_one_key_or_click_and_can_be_taken_back(serve):
    _, address = serve("--labeled=examples")
    with tab_at(address) as page:
        start_check(page)
        position = page.locator("#question p").first
        expect(page.locator(".answer img")).to_have_count(3)
        expect(page.locator("aside")).to_be_hidden()
        assert ".png" not in page.content()
        first = page.get_attribute("#stage img", "src")
        for _ in range(5):  # a key that is held down
            page.keyboard.down("1")
        page.keyboard.up("1")
        expect(position).to_contain_text(re.compile("^1 of .* Your last answer: blue"))
        page.keyboard.press("Backspace")
        expect(page.locator("#stage img")).to_have_attribute("src", first)
        page.locator(".answer", has_text=colour_shown(page)).dblclick()
        expect(position).to_contain_text(re.compile("^1 of"))
        page.keyboard.press("l")
        expect(page.locator("#palette")).to_contain_text("A check is under way")
        page.keyboard.press("Enter")

        for name in "abcdefgh":
            ask(address, "add", name=f"{name} class")
        page.reload()
        page.wait_for_selector("#stage img")  # the check goes on
        expect(page.locator("#verdict")).to_contain_text("So far 1 of your 1 answer")
        page.keyboard.type(colour_shown(page)[:3])
        expect(page.locator(".answer")).to_have_count(1)
        page.keyboard.press("Enter")
        expect(page.locator(".answer")).to_have_count(13)
        colour_shown(page)
        page.keyboard.press("?")
        expect(position).to_contain_text(re.compile("^2 of .* Can't tell"))
        page.keyboard.press("Backspace")
        expect(position).to_contain_text(re.compile("^1 of"))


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
    assert "18 images have yet to join" in ask(address, "check")["error"]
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
