"""This package holds the blind check of a set of labels, and what it proves. It sees only arrays.

The one rule is that a label counts as right only when a blind answer agrees with it, and the label
was fixed before the question was asked. docs/review.md has the argument. Read in this order:

1. `bounds`: the confidence sequence, and the error rate that a review's checks share.
2. `check`: the frozen labels, their random order, and the questions to ask.
3. `claim`: how many of the labels that are delivered now agree with the judge, at least.
4. `shares`: an interval for the size of each class.
5. `statement`: the certificate's words and figures.
6. `accuracy_check`: all of that as a public class.

`risks` and `forecast` estimate the work that is left. No claim depends on them.
"""
