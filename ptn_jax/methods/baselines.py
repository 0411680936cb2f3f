"""The baselines are here as public functions, with the signature of `dpn`.

Each one's keywords, their defaults and their descriptions come from its section of the config, so
that the two can't drift apart.
"""

import dataclasses
import inspect
import sys
from collections.abc import Callable
from typing import Any

from ptn_jax.config import Config
from ptn_jax.methods import episode
from ptn_jax.methods.episode import QueryScores
from ptn_jax.methods.registry import METHODS, settings_for

_DOCSTRING = """{summary}

    It takes the place of Algorithm 1's lines 4–20. {source}

    Args:
        support: s × d features of the examples.
        support_labels: s integers from 0 to classes − 1. A class with none scores 0.
        query: q × d features to label.
        unlabeled: u × d further features, or None.
        classes: C. Static under `jit`, as are the keywords that are whole numbers.
{keywords}
    Returns:
        q × C scores, whose rows sum to 1. A query's label is the arg-max of its row.
    """
_PRIOR = "C weights: the class shares outside the support. None is equal shares"


def _public(name: str, *, takes_prior: bool = False) -> Callable[..., QueryScores]:
    """Return the function of one episode for a method of the registry."""
    method, defaults = METHODS[name], settings_for(name, Config())
    keywords: dict[str, tuple[Any, str]] = {"prior": (None, _PRIOR)} if takes_prior else {}
    keywords |= {
        spec.name: (spec.default, spec.metadata["meaning"]) for spec in dataclasses.fields(defaults)
    }
    of_dpn = inspect.signature(episode.dpn)
    signature = of_dpn.replace(
        parameters=[
            *(given for given in of_dpn.parameters.values() if given.kind != given.KEYWORD_ONLY),
            *(
                inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=default)
                for keyword, (default, _) in keywords.items()
            ),
        ]
    )

    def baseline(*positional: Any, **named: Any) -> QueryScores:
        call = signature.bind(*positional, **named)
        call.apply_defaults()
        constants = dict(call.kwargs)
        prior = constants.pop("prior", None)
        settings = dataclasses.replace(defaults, **constants)
        return episode.solve(method, settings, *call.args, prior=prior)  # type: ignore[misc]

    baseline.__signature__ = signature  # type: ignore[attr-defined]
    baseline.__name__ = baseline.__qualname__ = name
    baseline.__doc__ = _DOCSTRING.format(
        summary=method.__doc__,
        source=str(sys.modules[method.__module__].__doc__).strip().replace("\n", "\n    "),
        keywords="".join(f"        {word}: {text}.\n" for word, (_, text) in keywords.items()),
    )
    return baseline


alpha_tim = _public("alpha_tim")
bd_cspn = _public("bd_cspn")
label_propagation = _public("label_propagation")
laplacian_shot = _public("laplacian_shot")
logistic = _public("logistic")
masked_soft_kmeans = _public("masked_soft_kmeans")
protolp = _public("protolp", takes_prior=True)
pt_map = _public("pt_map", takes_prior=True)
simpleshot = _public("simpleshot")
soft_kmeans = _public("soft_kmeans")
soft_kmeans_cluster = _public("soft_kmeans_cluster")
tim = _public("tim", takes_prior=True)
