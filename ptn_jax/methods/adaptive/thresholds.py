"""These are the sizes at which `adaptive` changes what it does, from the smallest to the largest.

docs/methods.md has them as a table. Two more belong to the search for neighbours, which is exact up
to `ROUGH.exact_limit` points while the metric is learned, and up to `THOROUGH.exact_limit` for the
final graph: see `graph/neighbours.py`.
"""

# From this many classes, an edge that only one of its ends chose counts for little.
MANY_CLASSES = 8

# Up to this many points, every direction is kept and the metric is learned in one round.
FEW_POINTS = 128

# Beyond this many points, a mean over the pile is taken on a sample of this size.
SAMPLED_POINTS = 1500

# Beyond this many examples, NumPy's kernel ridge is approximated, so that its cost stays linear.
MOST_EXACT_EXAMPLES = 2000

# The principal directions and the metric are learned from a sample of at most this many points.
MOST_POINTS_TO_LEARN_FROM = 20_000

# From this many points a pile has one blend, and steps 5 and 7 run on a sample, the landmarks.
LARGE_PILE = 50_001
LANDMARKS_PER_CLASS, LEAST_LANDMARKS = 100, 10_000

# Beyond both of these, only a sample is smoothed. A larger one gains little, and in a burst of
# near-copies its points would be all of one another's neighbours.
SMOOTHED_PER_CLASS, LEAST_SMOOTHED = 1000, 100_000

# Beyond this many points, coordinates are stored in float16, and also stand in for the features.
MOST_IN_FLOAT32 = 200_000
