"""Testing the judge by plants: images of a known class, shown under another.

A missed plant ends a run. The answers of a run count once it is so long that a judge who overlooks
half of the wrong labels would hardly have made it: over all runs, with a chance of `_RISK`.
"""

import math
from dataclasses import dataclass, field

_RISK = 0.04


def needed(run: int) -> int:
    """The plants in a row that make a run count. Runs are numbered from 0."""
    return math.ceil(math.log2((run + 1) * (run + 2) / _RISK))


@dataclass
class PlantRecord:
    caught: list[int] = field(default_factory=lambda: [0])  # in each run
    shown: int = 0
    missed: int = 0

    @property
    def run(self) -> int:
        return len(self.caught) - 1

    @property
    def lacking(self) -> int:
        """How many more the present run needs."""
        return max(needed(self.run) - self.caught[-1], 0)

    @property
    def counted_runs(self) -> set[int]:
        return {run for run, caught in enumerate(self.caught) if caught >= needed(run)}

    def add(self, are_caught: list[bool]) -> None:
        """One page's plants."""
        self.shown, self.missed = (
            self.shown + len(are_caught),
            self.missed + are_caught.count(False),
        )
        if all(are_caught):
            self.caught[-1] += len(are_caught)
        else:
            self.caught.append(0)
