"""These are the sections of a config. The defaults are the paper's, where it gives one."""

from dataclasses import dataclass, field

from ptn_jax.config import baselines
from ptn_jax.config.rules import at_least, counts, fraction, one_of, positive, rule


@dataclass(frozen=True)
class Network:
    """These settings choose the network that is pre-trained, and the size of its images."""

    depth: int = rule(28, lambda depth: depth >= 10 and depth % 6 == 4, "10, 16, 22, 28, …")
    width: int = at_least(10, 1)
    image_size: int = at_least(84, 4)
    precision: str = one_of("float32", "bfloat16")
    stem_stride: int = at_least(1, 1)  # It divides the side of the image that the stages see.
    kind: str = one_of("wrn", "resnet12", "conv4")  # The others ignore a WRN's sizes.


@dataclass(frozen=True)
class Augmentation:
    """These settings say how an image is changed at random. The transfer has its own."""

    crop_padding: int = at_least(8, 0)
    jitter: float = at_least(0.4, 0)  # brightness, contrast and saturation
    flip: bool = True
    # Below 1, a crop keeps at least this share of the area and is resized, instead of shifted.
    least_area: float = rule(1.0, lambda share: 0 < share <= 1, "above 0, up to 1")
    turns: bool = False  # by right angles, for images that have no upright


@dataclass(frozen=True)
class Pretraining:
    """These settings control training on the base classes (Algorithm 1, line 1)."""

    fuse_validation: bool = True
    epochs: int = at_least(100, 0)
    max_steps: int = at_least(0, 0)  # 0 is no limit
    batch_size: int = at_least(64, 2)
    learning_rate: float = positive(0.05)
    momentum: float = at_least(0.9, 0)
    weight_decay: float = at_least(5e-4, 0)
    decay_epochs: tuple[int, ...] = at_least((60, 80), 0)
    decay_factor: float = positive(0.1)
    schedule: str = one_of("steps", "cosine")  # The cosine ignores `decay_epochs`.
    warmup_epochs: float = at_least(0.0, 0)
    optimizer: str = one_of("sgd", "muon")
    label_smoothing: float = fraction(0.0)
    crop_size: int = at_least(0, 0)  # pixels a side in training; 0 keeps the image's size
    rotation_weight: float = at_least(0.0, 0)  # of the loss for telling how an image was turned


@dataclass(frozen=True)
class Transfer:
    """These settings control the contrastive transfer to unlabeled images (Algorithm 1, line 2)."""

    epochs: int = at_least(10, 1)
    max_steps: int = at_least(0, 0)
    batch_size: int = at_least(80, 2)
    learning_rate: float = positive(1e-3)
    momentum: float = at_least(0.9, 0)
    weight_decay: float = at_least(0.0, 0)
    temperature: float = positive(1.0)  # τ: the paper gives none; chosen on validation classes
    kl_weight: float = at_least(1.0, 0)  # λ
    optimizer: str = one_of("sgd", "adam")
    freeze_statistics: bool = False  # Batch normalisation then keeps its running statistics.
    frozen_stages: int = at_least(0, 0)  # So many of the network's first stages are not trained.
    centre: bool = False  # The batch's mean is then taken from its features.
    keep_last_batch: bool = True  # An epoch then ends with a smaller batch of the images left over.
    augment: Augmentation = Augmentation()


@dataclass(frozen=True)
class Inference:
    """These settings control the paper's inference on a graph: Poisson learning, and then MBO."""

    # An example's features are the mean over so many augmentations. With 0, it is like any image.
    support_views: int = at_least(10, 0)
    neighbours: int = at_least(30, 1)  # K
    poisson_steps: int = at_least(100, 1)  # the limit on the steps of Algorithm 1, line 7
    source_weight: float = positive(1.5)  # μ
    mbo_rounds: int = at_least(20, 1)  # M1
    diffusion_steps: int = at_least(40, 1)  # M2
    volume_rule: str = one_of("exact", "multiplicative")
    volume_steps: int = at_least(100, 1)  # M3
    volume_step_size: float = positive(10.0)  # φ
    volume_ceiling: float = positive(0.5)  # υα
    volume_floor: float = positive(1.0)  # υσ
    # An image's features are the mean over so many of `augment`'s crops. With 0, it is seen once.
    crops: int = at_least(0, 0)


@dataclass(frozen=True)
class TransMatch:
    """These settings control the baseline TransMatch, which trains in every episode."""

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
    """These settings control the baseline of transductive fine-tuning."""

    steps: int = at_least(25, 1)
    learning_rate: float = positive(5e-5)
    sharpness: float = positive(10.0)  # the factor from cosines to logits


@dataclass(frozen=True)
class Study:
    """These settings say what `ptn reproduce` measures, and on how many episodes."""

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
    finetuning_episodes: int = at_least(600, 2)  # for the two baselines that train
    # Every other cell of a method that trains gets so many episodes. 0 leaves those cells out.
    other_trained_episodes: int = rule(600, lambda n: n == 0 or n >= 2, "0, or at least 2")


@dataclass(frozen=True)
class Config:
    """A config holds every setting of an experiment, with a section for each stage and baseline."""

    data: str = ""  # used when --data is not given
    seed: int = rule(0, lambda seed: 0 <= seed < 2**31, "from 0 to 2147483647")
    checkpoint_seconds: float = at_least(120.0, 0)
    checkpoints_kept: int = at_least(2, 2)  # A run resumes from the older if the last is damaged.
    pixel_cache: float = fraction(0.25)  # Training keeps decoded images in this share of memory.
    network: Network = Network()
    augment: Augmentation = Augmentation()  # for pre-training, examples, and baselines that train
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
