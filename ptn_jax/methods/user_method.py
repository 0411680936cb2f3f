"""This module calls a researcher's own function as it would call `functional.dpn`."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from ptn_jax.errors import InputError

SIGNATURE = "(support, support_labels, query, unlabeled=None, classes=5)"
_OF_THE_EPISODE = ("unlabeled", "classes", "prior")


@dataclasses.dataclass(frozen=True, eq=False)
class UserMethod:
    """This is a function from an episode to queries × classes scores, with its name for errors."""

    name: str
    function: Callable[..., Any]

    @classmethod
    def checked(cls, name: str, function: Any) -> "UserMethod":
        """Return the method, or raise if the function can't take an episode."""
        try:
            inspect.signature(function).bind("support", "labels", "query", "unlabeled", classes=5)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The method {name} must be a function of {SIGNATURE}: {error}."
            ) from None
        return cls(name, function)

    @property
    def constants(self) -> dict[str, Any]:
        """Return the defaults of the further arguments that are numbers, switches or words."""
        parameters = list(inspect.signature(self.function).parameters.values())[4:]
        return {
            parameter.name: parameter.default
            for parameter in parameters
            if parameter.name not in _OF_THE_EPISODE
            and isinstance(parameter.default, int | float | str)
        }

    def with_constants(self, constants: dict[str, Any]) -> "UserMethod":
        """Return the method with other values for some of its constants."""
        return UserMethod(self.name, functools.partial(self.function, **constants))

    def scores(
        self, support: Any, labels: Any, query: Any, unlabeled: Any, classes: int, prior: Any
    ) -> Any:
        """Return what the function returns. It gets `prior` only if it has such an argument."""
        takes_prior = "prior" in inspect.signature(self.function).parameters
        keywords = {"prior": prior} if takes_prior and prior is not None else {}
        others = unlabeled if len(unlabeled) else None
        return self.function(support, labels, query, others, classes=classes, **keywords)

    def check_shape(self, scores: Any, queries: int, classes: int) -> None:
        """Raise unless the function's result has a score for each query and class."""
        shape = getattr(scores, "shape", None)
        if shape != (queries, classes):
            result = f"a {type(scores).__name__}" if shape is None else f"the shape {shape}"
            raise InputError(
                f"The method {self.name} must return one array of scores, queries × classes, "
                f"which is ({queries}, {classes}) here. It returned {result}."
            )
