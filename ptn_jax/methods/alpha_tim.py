"""α-TIM (Veilleux et al., 2021) is TIM with Tsallis entropies, which tolerate unequal shares."""

from jaxtyping import Array

from ptn_jax.config.baselines import AlphaTIM
from ptn_jax.methods.task import Task
from ptn_jax.methods.tim import fit
from ptn_jax.numerics.points import Scores


def alpha_tim(task: Task, settings: AlphaTIM) -> Scores:
    """Minimise the support's cross-entropy less the α-mutual information of the other points."""
    alpha = settings.alpha

    def loss(cross_entropy: Array, p: Scores) -> Array:
        marginal = p.mean(1, where=task.is_free)
        information = (p**alpha).sum(0).mean(where=task.is_free) - (marginal**alpha).sum()
        return settings.support_weight * cross_entropy - information / (alpha - 1)

    return fit(task, loss, settings)
