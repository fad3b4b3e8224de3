"""`SubsetKrige`, in three rooms: `fitting`, `predicting` and `files`.

The modules beside them hold what the rooms share: the caps, the fits and the workers.
"""
