"""These are the sections of a config. The defaults are the paper's, where it gives one."""

from dataclasses import dataclass, field

from ptn_jax.config import baselines
from ptn_jax.config.rules import at_least, counts, fraction, one_of, positive, rule


@dataclass(frozen=True)
class Network:
    depth: int = rule(28, lambda depth: depth >= 10 and depth % 6 == 4, "10, 16, 22, 28, …")
    width: int = at_least(10, 1)
    image_size: int = at_least(84, 4)
    precision: str = one_of("float32", "bfloat16")
    stem_stride: int = at_least(1, 1)  # the stages see this many times fewer pixels
    kind: str = one_of("wrn", "resnet12", "conv4")  # depth, width and stem_stride are a WRN's


@dataclass(frozen=True)
class Augmentation:
    crop_padding: int = at_least(8, 0)
    jitter: float = at_least(0.4, 0)  # brightness, contrast and saturation
    flip: bool = True
    # Below 1, a crop keeps at least this share of the area and is resized, instead of shifted.
    least_area: float = rule(1.0, lambda share: 0 < share <= 1, "above 0, up to 1")
    turns: bool = False  # by right angles, for images that have no upright


@dataclass(frozen=True)
class Pretraining:
    fuse_validation: bool = True
    epochs: int = at_least(100, 0)
    max_steps: int = at_least(0, 0)  # 0 is no limit
    batch_size: int = at_least(64, 2)
    learning_rate: float = positive(0.05)
    momentum: float = at_least(0.9, 0)
    weight_decay: float = at_least(5e-4, 0)
    decay_epochs: tuple[int, ...] = at_least((60, 80), 0)
    decay_factor: float = positive(0.1)
    schedule: str = one_of("steps", "cosine")  # the cosine has no `decay_epochs`
    warmup_epochs: float = at_least(0.0, 0)
    optimizer: str = one_of("sgd", "muon")
    label_smoothing: float = fraction(0.0)
    crop_size: int = at_least(0, 0)  # pixels a side in training; 0 is the image's


@dataclass(frozen=True)
class Transfer:
    epochs: int = at_least(10, 1)
    max_steps: int = at_least(0, 0)
    batch_size: int = at_least(80, 2)
    learning_rate: float = positive(1e-3)
    momentum: float = at_least(0.9, 0)
    weight_decay: float = at_least(0.0, 0)
    temperature: float = positive(1.0)  # τ: the paper gives none; chosen on validation classes
    kl_weight: float = at_least(1.0, 0)  # λ
    optimizer: str = one_of("sgd", "adam")
    freeze_statistics: bool = False  # of batch normalisation
    frozen_stages: int = at_least(0, 0)  # the first ones, of three or four
    centre: bool = False  # the batch's features, before their cosines


@dataclass(frozen=True)
class Inference:
    support_views: int = at_least(10, 0)  # augmented copies behind a prototype; 0 uses the rows
    neighbours: int = at_least(30, 1)  # K
    poisson_steps: int = at_least(100, 1)  # the most that line 7 takes
    source_weight: float = positive(1.5)  # μ
    mbo_rounds: int = at_least(20, 1)  # M1
    diffusion_steps: int = at_least(40, 1)  # M2
    volume_rule: str = one_of("exact", "multiplicative")
    volume_steps: int = at_least(100, 1)  # M3
    volume_step_size: float = positive(10.0)  # φ
    volume_ceiling: float = positive(0.5)  # υα
    volume_floor: float = positive(1.0)  # υσ


@dataclass(frozen=True)
class TransMatch:
    steps: int = at_least(640, 1)
    batch_size: int = at_least(16, 2)  # labelled images; as many unlabeled ones join them
    learning_rate: float = positive(1e-3)
    weight_decay: float = at_least(0.04, 0)
    unlabeled_weight: float = at_least(5.0, 0)
    momentum: float = at_least(0.9, 0)
    sharpness: float = positive(10.0)  # the factor from cosines to logits
    guess_temperature: float = positive(0.5)  # MixMatch's T
    mixup: float = positive(0.75)  # MixMatch's α


@dataclass(frozen=True)
class Finetuning:
    steps: int = at_least(25, 1)
    learning_rate: float = positive(5e-5)
    sharpness: float = positive(10.0)  # the factor from cosines to logits


@dataclass(frozen=True)
class Study:
    """What `ptn reproduce` measures."""

    ways: int = at_least(5, 2)
    shots: tuple[int, ...] = counts((1, 5), 1)
    queries: int = at_least(15, 1)
    unlabeled: tuple[int, ...] = counts((0, 20, 50, 100, 200), 0)
    main_unlabeled: int = at_least(200, 1)  # in the comparison, the ablation and the timing
    distractor_classes: int = at_least(5, 1)
    distractor_ways: int = at_least(5, 2)
    distractor_unlabeled: tuple[int, ...] = counts((20, 50, 100, 200), 1)
    episodes: int = at_least(600, 2)
    # Methods that train in every episode cost thousands of times more, so they may get fewer.
    transfer_episodes: int = at_least(600, 2)  # at `main_unlabeled`
    # Each transfer is scored on this many draws of examples and queries, which share no image.
    transfer_draws: int = at_least(1, 1)
    finetuning_episodes: int = at_least(600, 2)  # the two baselines that train, likewise
    # In every other cell that trains. 0 leaves those cells out.
    other_trained_episodes: int = rule(600, lambda n: n == 0 or n >= 2, "0, or at least 2")


@dataclass(frozen=True)
class Config:
    data: str = ""  # used when --data is not given
    seed: int = rule(0, lambda seed: 0 <= seed < 2**31, "from 0 to 2147483647")
    checkpoint_seconds: float = at_least(120.0, 0)
    checkpoints_kept: int = at_least(2, 2)  # the older stands in for a damaged one
    network: Network = Network()
    augment: Augmentation = Augmentation()
    pretrain: Pretraining = Pretraining()
    transfer: Transfer = Transfer()
    inference: Inference = Inference()
    transmatch: TransMatch = TransMatch()
    transductive_finetuning: Finetuning = Finetuning()
    study: Study = Study()
    simpleshot: baselines.SimpleShot = field(default_factory=baselines.SimpleShot)
    logistic: baselines.Logistic = field(default_factory=baselines.Logistic)
    soft_kmeans: baselines.SoftKMeans = field(default_factory=baselines.SoftKMeans)
    soft_kmeans_cluster: baselines.SoftKMeansCluster = field(
        default_factory=baselines.SoftKMeansCluster
    )
    masked_soft_kmeans: baselines.MaskedSoftKMeans = field(
        default_factory=baselines.MaskedSoftKMeans
    )
    label_propagation: baselines.LabelPropagation = field(
        default_factory=baselines.LabelPropagation
    )
    bd_cspn: baselines.BDCSPN = field(default_factory=baselines.BDCSPN)
    laplacian_shot: baselines.LaplacianShot = field(default_factory=baselines.LaplacianShot)
    tim: baselines.TIM = field(default_factory=baselines.TIM)
    alpha_tim: baselines.AlphaTIM = field(default_factory=baselines.AlphaTIM)
    pt_map: baselines.PTMAP = field(default_factory=baselines.PTMAP)
    protolp: baselines.ProtoLP = field(default_factory=baselines.ProtoLP)
