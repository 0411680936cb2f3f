"""This test drives two tabs at random, and holds them against a plain model of a review."""

import random

import pytest

from ptn_jax.labeling.run_folder import report
from tests.labelled import records
from tests.reviewing import OUT, stored_labels

NONE, SKIP = "None of these", "Can't tell"
MOVES = ["ArrowRight", "ArrowLeft", "ArrowDown", "Shift+ArrowRight", "Space", "Escape", "z"]
SCREENS = ["g", "l", "d", "PageDown", "f"]

_IN_VIEW = """(figures) => figures
  .filter((figure) => figure.getBoundingClientRect().bottom <= innerHeight)
  .map((figure) => figure.querySelector("img").alt)"""


def is_zoomed(tab):
    return tab.find("#zoom").is_visible()


def in_view(tab):
    """Return the files that a person sees. The zoom hides all but the one that it has loaded."""
    if not is_zoomed(tab):
        return tab.page.eval_on_selector_all("figure", _IN_VIEW)
    content = tab.page.get_attribute("#zoomed", "src").rpartition("/")[2].partition("?")[0]
    return tab.names(f'[data-id="{content}"]')


def looked_at(tab):
    """Return the files that a class would be given to."""
    if is_zoomed(tab):
        return in_view(tab)
    if tab.title.inner_text() == "Name what you see":
        return tab.names(".target")
    return tab.names(".selected") or tab.names(".cursor")


class Model:
    """The model has the labels that a person has given, and those before each step."""

    def __init__(self, session, tabs, rng):
        self.session, self.tabs, self.rng = session, tabs, rng
        self.labels, self.earlier = stored_labels(session), []

    def steps_recorded(self):
        return sum(event["kind"] == "label" for event in self.session.ledger.events)

    def _decide(self, tab, act, labels):
        """Act, perhaps with a request that fails, and expect these labels unless it is refused."""
        failure = self.rng.choices([None, "refused", "unsent", "unanswered"], [14, 2, 1, 1])[0]
        if failure and labels:
            tab.fail_next(failure)
        visible, steps = in_view(tab), self.steps_recorded()
        act()
        assert labels.keys() <= set(visible)
        if self.steps_recorded() > steps:  # A step can be recorded that changes no label.
            self.earlier.append(self.labels)
        if failure != "refused":
            self.labels = self.labels | labels

    def give_by_key(self, tab):
        key, label = self.rng.choice([*zip("123ns", [*tab.classes(), NONE, SKIP], strict=True)])
        self._decide(tab, lambda: tab.press(key), dict.fromkeys(looked_at(tab), label))

    def give_by_click(self, tab):
        self.click_an_image(tab)
        if tab.names(".selected") and not is_zoomed(tab):
            label = self.rng.choice(tab.classes())
            labels = dict.fromkeys(looked_at(tab), label)
            self._decide(tab, lambda: tab.click("#classes .class", label), labels)

    def accept(self, tab):
        proposals = tab.captions(":not(.decided, .doubted, .unlabelled)")
        if is_zoomed(tab) or tab.names(".failed") or tab.title.inner_text() == "Name what you see":
            proposals = {}
        undecided = {name: label for name, label in proposals.items() if name not in self.labels}
        self._decide(tab, lambda: tab.press("Enter"), undecided)

    def correct_and_accept_elsewhere(self, tab):
        """Open one page in both tabs, correct it in this one, and accept it in the other."""
        (other,) = set(self.tabs) - {tab}
        for each in self.tabs:
            each.press("Escape", "l")
        self.give_by_key(tab)
        self.accept(other)

    def undo(self, tab):
        if self.earlier:
            tab.press("u")
            self.labels = self.earlier.pop()

    def click_an_image(self, tab):
        if tab.names() and not is_zoomed(tab):
            tab.click(f"figure:nth-child({self.rng.randrange(len(tab.names())) + 1})")

    def move(self, tab):
        tab.press(*self.rng.choices(MOVES, k=2))

    def change_screen(self, tab):
        if is_zoomed(tab):
            tab.press("Escape")
        elif self.rng.random() < 0.25:
            tab.type_in("b", self.rng.choice(tab.classes()))
        else:
            tab.press(self.rng.choice(SCREENS))

    def reload(self, tab):
        tab.reload()


# Each action is taken so many times, in a random order.
ACTIONS = {
    Model.give_by_key: 16,
    Model.give_by_click: 5,
    Model.accept: 4,
    Model.correct_and_accept_elsewhere: 3,
    Model.undo: 10,
    Model.click_an_image: 3,
    Model.move: 11,
    Model.change_screen: 5,
    Model.reload: 3,
}


def exported_labels(session):
    session.save(OUT)
    return {
        path: record["label"] or NONE
        for path, record in records().items()
        if record["decided_by"] == "person"
    }


@pytest.mark.parametrize("seed", [0, 1])
def test_what_two_tabs_show_as_saved_is_what_an_export_writes(session, new_tab, monkeypatch, seed):
    monkeypatch.setattr(report, "render", lambda *_, **__: "")  # It takes most of an export's time.
    rng, tabs = random.Random(seed), [new_tab(size=(1000, 600)), new_tab(size=(1000, 600))]
    model, story = Model(session, tabs, rng), []
    for action in rng.sample(list(ACTIONS), counts=ACTIONS.values(), k=sum(ACTIONS.values())):
        acting, other = rng.sample(tabs, 2)
        story.append(f"tab {tabs.index(acting)}: {action.__name__}")
        action(model, acting)

        assert stored_labels(session) == model.labels, story
        exported = exported_labels(session)
        assert exported == {name: label for name, label in model.labels.items() if label != SKIP}
        # The other tab is often left behind, as it is between two of its polls.
        for tab in [acting, other] if rng.random() < 0.5 else [acting]:
            tab.settle()
            assert tab.captions(".decided").items() <= model.labels.items(), story
            assert not model.labels.keys() & set(tab.names(":not(.decided, .doubted, .failed)"))
    assert model.steps_recorded() > 10
