"""`SubsetKrige`, whose jobs are in the packages `fitting`, `predicting` and `files`.

The modules beside those hold what they share: the caps, the fits and the workers.
"""
