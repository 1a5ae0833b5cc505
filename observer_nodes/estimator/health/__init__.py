"""The health of each channel, and what the estimator does about a sample that surprises its observer.

`hypotheses` and `redundancy` are the statistical tests, and `monitor` feeds them with every sample. `isolation`
says whose fault it is, `response` acts, and `influence` keeps what is needed to undo a sensor's samples.
`arrivals` has the plain rules for silence and frozen readings. `status` sums up, and `faults` puts it in words.
All of it is part of the checkpoint, so a rewind undoes it, and a replay repeats it.
"""
