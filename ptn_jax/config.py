"""Every setting of an experiment. The defaults are the paper's, where it gives one."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ptn_jax.errors import InputError, unknown

Section = TypeVar("Section")


def _rule(default: Any, holds: Callable[[Any], bool], wanted: str) -> Any:
    return field(default=default, metadata={"holds": holds, "wanted": wanted})


def _at_least(default: Any, least: float) -> Any:
    def holds(value: Any) -> bool:
        return all(item >= least for item in (value if isinstance(value, tuple) else [value]))

    return _rule(default, holds, f"{least} or more")


def _counts(default: tuple[int, ...], least: int) -> Any:
    return _rule(default, lambda counts: min(counts, default=-1) >= least, f"numbers from {least}")


def _positive(default: float) -> Any:
    return _rule(default, lambda value: value > 0, "above 0")


def _one_of(*choices: str) -> Any:
    return _rule(choices[0], choices.__contains__, "one of " + ", ".join(choices))


def _optional(rule: Any) -> Any:
    """A setting that, at its default, is left out of the keys of stored work, which may lack it."""
    return field(default=rule.default, metadata={**rule.metadata, "is_optional": True})


def _switch() -> Any:
    return _rule(False, lambda _: True, "true or false")


@dataclass(frozen=True)
class Network:
    depth: int = _rule(28, lambda depth: depth >= 10 and depth % 6 == 4, "10, 16, 22, 28, …")
    width: int = _at_least(10, 1)
    image_size: int = _at_least(84, 4)
    precision: str = _one_of("float32", "bfloat16")
    stem_stride: int = _optional(_at_least(1, 1))  # the stages see this many times fewer pixels


@dataclass(frozen=True)
class Augmentation:
    crop_padding: int = _at_least(8, 0)
    jitter: float = _at_least(0.4, 0)  # brightness, contrast and saturation
    flip: bool = True
    # Below 1, a crop keeps at least this share of the area and is resized, instead of shifted.
    least_area: float = _optional(_rule(1.0, lambda share: 0 < share <= 1, "above 0, up to 1"))
    turns: bool = _optional(_switch())  # by right angles, for images that have no upright


@dataclass(frozen=True)
class Pretraining:
    fuse_validation: bool = True
    epochs: int = _at_least(100, 0)
    max_steps: int = _at_least(0, 0)  # 0 is no limit
    batch_size: int = _at_least(64, 2)
    learning_rate: float = _positive(0.05)
    momentum: float = _at_least(0.9, 0)
    weight_decay: float = _at_least(5e-4, 0)
    decay_epochs: tuple[int, ...] = _at_least((60, 80), 0)
    decay_factor: float = _positive(0.1)
    schedule: str = _optional(_one_of("steps", "cosine"))  # the cosine has no `decay_epochs`
    warmup_epochs: float = _optional(_at_least(0.0, 0))
    optimizer: str = _optional(_one_of("sgd", "muon"))
    label_smoothing: float = _optional(_rule(0.0, lambda share: 0 <= share < 1, "from 0, below 1"))
    crop_size: int = _optional(_at_least(0, 0))  # pixels a side in training; 0 is the image's


@dataclass(frozen=True)
class Transfer:
    epochs: int = _at_least(10, 1)
    max_steps: int = _at_least(0, 0)
    batch_size: int = _at_least(80, 2)
    learning_rate: float = _positive(1e-3)
    momentum: float = _at_least(0.9, 0)
    weight_decay: float = _at_least(0.0, 0)
    temperature: float = _positive(1.0)  # τ: the paper gives none; chosen on validation classes
    kl_weight: float = _at_least(1.0, 0)  # λ
    optimizer: str = _optional(_one_of("sgd", "adam"))
    freeze_statistics: bool = _optional(_switch())  # of batch normalisation
    frozen_stages: int = _optional(_at_least(0, 0))  # the first ones, of three or four
    centre: bool = _optional(_switch())  # the batch's features, before their cosines


@dataclass(frozen=True)
class Inference:
    support_views: int = _at_least(10, 0)  # augmented copies behind a prototype; 0 uses the rows
    neighbours: int = _at_least(30, 1)  # K
    poisson_steps: int = _at_least(100, 1)  # the most that line 7 takes
    source_weight: float = _positive(1.5)  # μ
    mbo_rounds: int = _at_least(20, 1)  # M1
    diffusion_steps: int = _at_least(40, 1)  # M2
    volume_rule: str = _one_of("exact", "multiplicative")
    volume_steps: int = _at_least(100, 1)  # M3
    volume_step_size: float = _positive(10.0)  # φ
    volume_ceiling: float = _positive(0.5)  # υα
    volume_floor: float = _positive(1.0)  # υσ


@dataclass(frozen=True)
class TransMatch:
    steps: int = _at_least(640, 1)
    batch_size: int = _at_least(16, 2)  # labelled images; as many unlabeled ones join them
    learning_rate: float = _positive(1e-3)
    weight_decay: float = _at_least(0.04, 0)
    unlabeled_weight: float = _at_least(5.0, 0)


@dataclass(frozen=True)
class Finetuning:
    steps: int = _at_least(25, 1)
    learning_rate: float = _positive(5e-5)


@dataclass(frozen=True)
class Study:
    """What `ptn reproduce` measures."""

    ways: int = _at_least(5, 2)
    shots: tuple[int, ...] = _counts((1, 5), 1)
    queries: int = _at_least(15, 1)
    unlabeled: tuple[int, ...] = _counts((0, 20, 50, 100, 200), 0)
    main_unlabeled: int = _at_least(200, 1)  # in the comparison, the ablation and the timing
    distractor_classes: int = _at_least(5, 1)
    distractor_ways: int = _at_least(5, 2)
    distractor_unlabeled: tuple[int, ...] = _counts((20, 50, 100, 200), 1)
    episodes: int = _at_least(600, 2)
    # Methods that train in every episode cost thousands of times more, so they may get fewer.
    transfer_episodes: int = _at_least(600, 2)  # at `main_unlabeled`
    # Each transfer is scored on this many draws of examples and queries, which share no image.
    transfer_draws: int = _optional(_at_least(1, 1))
    finetuning_episodes: int = _at_least(600, 2)  # the two baselines that train, likewise
    # In every other cell that trains. 0 leaves those cells out.
    other_trained_episodes: int = _rule(600, lambda n: n == 0 or n >= 2, "0, or at least 2")


@dataclass(frozen=True)
class Config:
    data: str = ""  # used when --data is not given
    seed: int = _rule(0, lambda seed: 0 <= seed < 2**31, "from 0 to 2147483647")
    checkpoint_seconds: float = _at_least(120.0, 0)
    checkpoints_kept: int = _optional(_at_least(2, 2))  # the older stands in for a damaged one
    network: Network = Network()
    augment: Augmentation = Augmentation()
    pretrain: Pretraining = Pretraining()
    transfer: Transfer = Transfer()
    inference: Inference = Inference()
    transmatch: TransMatch = TransMatch()
    transductive_finetuning: Finetuning = Finetuning()
    study: Study = Study()


def _settings(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, dataclasses.Field]]:
    for spec in dataclasses.fields(section):
        value = getattr(section, spec.name)
        if dataclasses.is_dataclass(value):
            yield from _settings(value, f"{prefix}{spec.name}.")
        else:
            yield prefix + spec.name, list(value) if isinstance(value, tuple) else value, spec


def flatten(section: Any) -> dict[str, Any]:
    """The settings by dotted name, as JSON holds them."""
    return {name: value for name, value, _ in _settings(section)}


def key_of(section: Any) -> dict[str, Any]:
    """The settings by which stored work is recognised."""
    return {
        name: value
        for name, value, spec in _settings(section)
        if not (spec.metadata.get("is_optional") and value == spec.default)
    }


def settings_of(config: Config, *sections: str) -> dict[str, Any]:
    """The key of some top-level fields: those that one stage depends on."""
    return {name: v for name, v in key_of(config).items() if name.split(".")[0] in sections}


def override(config: Config, changes: Mapping[str, Any]) -> Config:
    """A checked copy of `config` with dotted fields set, from text or from JSON values."""
    known = flatten(config)
    for name, value in changes.items():
        if name not in known:
            raise unknown("config field", name, known)
        config = _replace(config, name.split("."), value, name)
    return config


def checked(section: Section) -> Section:
    """Return a section whose fields were given as a function's keywords, if they are valid."""
    for name, value, spec in _settings(section):
        kind = {int: numbers.Integral, float: numbers.Real}.get(type(spec.default), object)
        is_number = isinstance(value, kind) and (kind is object or math.isfinite(value))  # type: ignore[arg-type]
        if not (is_number and spec.metadata["holds"](value)):
            raise InputError(
                f"{name} must be a static {type(spec.default).__name__}, "
                f"{spec.metadata['wanted']}, not {value}."
            )
    return section


def _replace(section: Section, path: list[str], value: Any, name: str) -> Section:
    spec = next(spec for spec in dataclasses.fields(section) if spec.name == path[0])  # type: ignore[arg-type]
    if len(path) > 1:
        new = _replace(getattr(section, path[0]), path[1:], value, name)
    else:
        try:
            new = _parse(value, spec.default)
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"--config.{name} takes a value like {spec.default!r}, not {value!r}."
            ) from None
        if spec.metadata and not spec.metadata["holds"](new):
            raise InputError(f"--config.{name} must be {spec.metadata['wanted']}, not {value}.")
    return dataclasses.replace(section, **{path[0]: new})  # type: ignore[type-var]


def _parse(value: Any, like: Any) -> Any:
    text = str(value).strip()
    if isinstance(like, tuple):
        return tuple(int(item) for item in text.strip("()[]").replace(",", " ").split())
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    parsed = type(like)(text)
    if isinstance(parsed, float) and not math.isfinite(parsed):
        raise ValueError(text)
    return parsed
