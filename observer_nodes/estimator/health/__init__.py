"""The health of each channel, and what the estimator does about a sample that surprises its observer.

`memory` lays out what is remembered. `monitor` updates that with every sample, `response` decides on a
surprising one with the help of `redundancy`, and `status` sums up. `faults` puts the result in words.
All of it is part of the checkpoint, so a rewind undoes it, and a replay repeats it.
"""
