"""This module drives one tab of the review's page in Chromium."""

import re

from playwright.sync_api import expect

PATIENCE = 120_000  # in milliseconds; only a failing test waits so long
LAPTOP, TABLET = (1366, 768), (768, 1024)

expect.set_options(timeout=PATIENCE)

# The page drops an Enter that comes too soon. Its clock moves only when a test moves it.
_STOPPED_CLOCK = "window.clock = 0; performance.now = () => window.clock;"
# A tab that never polls learns of another tab's work only when it asks for something.
_NO_POLLING = """{
  const later = setTimeout;
  window.setTimeout = (run, delay) => (run.name === "poll" ? 0 : later(run, delay));
}"""
# Requests are answered in order, so the reply to a new one shows that the earlier ones are done.
_SETTLE = """async () => {
  const server = await import(new URL("server.js", document.querySelector("script").src));
  const isBusy = () => document.body.classList.contains("loading")
    || ["", "One moment"].includes(document.getElementById("title").textContent);
  do await server.ask("state"); while (isBusy());
}"""
_CAPTIONS = """(figures) => figures.map((figure) =>
  [figure.querySelector("img").alt, figure.querySelector(".name").textContent])"""
_AVERAGE_COLOUR = """async (image) => {
  await image.decode();
  const context = new OffscreenCanvas(1, 1).getContext("2d");
  context.drawImage(image, 0, 0, 1, 1);
  return [...context.getImageData(0, 0, 1, 1).data.slice(0, 3)];
}"""


def colour_in(name):
    return re.search("red|green|blue", name)[0]


class Tab:
    """A tab acts as an unhurried person does: it waits for each action's result."""

    def __init__(self, browser, address, *, size=LAPTOP, polls=False):
        self.page = page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.find, self.faults = page.locator, []
        self.saved, self.message, self.title = map(self.find, ("#saved", "#message", "#title"))
        page.set_default_timeout(PATIENCE)
        page.add_init_script(_STOPPED_CLOCK if polls else _STOPPED_CLOCK + _NO_POLLING)
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on("dialog", lambda dialog: self.faults.append(dialog))
        page.on("request", self._note_foreign)
        page.goto(address)
        self.settle()

    def _note_foreign(self, request):
        if not request.url.startswith("http://127.0.0.1"):
            self.faults.append(request)

    def settle(self):
        """Wait until all is saved and shown, and bring the tab up to date with the server."""
        self.page.evaluate(_SETTLE)

    def wait_for_the_model(self):
        self.settle()
        while self.page.inner_text("#model") == "Learning…":
            self.settle()

    def take_a_look(self):
        """Let a second pass on the page's clock."""
        self.page.evaluate("() => { window.clock += 1000; }")

    def press(self, *keys):
        for key in keys:
            self.take_a_look()
            self.page.keyboard.press(key)
            self.settle()

    def click(self, selector, text=None):
        self.take_a_look()
        self.find(selector, has_text=text).first.click()
        self.settle()

    def type_in(self, key, *answers):
        """Press a key, and type the answer to each question that follows."""
        self.press(key)
        for answer in answers:
            self.page.keyboard.type(answer)
            self.press("Enter")

    def reload(self):
        self.page.reload()
        self.settle()

    def captions(self, condition=""):
        """Return the captions of the cards that match a selector, by file name."""
        return dict(self.page.eval_on_selector_all(f"figure{condition}", _CAPTIONS))

    def names(self, condition=""):
        return list(self.captions(condition))

    def classes(self):
        return self.find("#classes .name").all_text_contents()

    def correct(self, count):
        """Give the next cards a class that they don't show, and return those labels."""
        labels, classes = {}, self.classes()
        for _ in range(count):
            ((name, caption),) = self.captions(".cursor").items()
            place = (classes.index(caption) + 1) % len(classes)
            self.page.keyboard.press(str(place + 1))
            labels[name] = classes[place]
        self.settle()
        return labels

    def colour_asked(self):
        """Return the colour of a blind question by its pixels, since it has no name."""
        values = self.page.eval_on_selector("#stage img", _AVERAGE_COLOUR)
        return ["red", "green", "blue"][values.index(max(values))]

    def fail_next(self, how):
        """Make the next decision fail: it is "refused", "unsent", or "unanswered" though done."""

        def fail(route):
            if how == "refused":
                return route.fulfill(status=500, body="Internal Server Error")
            if how == "unanswered":
                route.fetch()
            return route.abort()

        self.page.route(re.compile("/api/(label|answer|undo)$"), fail, times=1)
