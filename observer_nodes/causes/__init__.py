"""Name the cause of a disagreement: a wrong unit, sign, turn, frame or stamp, with the settings that mend it.

`physics` checks messages against what nature and their own other fields fix. `inquiry` tries mends on the samples.
Neither changes an estimate.
"""
