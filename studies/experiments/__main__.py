"""python -m studies.experiments [JOB...] prints the tables of docs/results/active_sensing.md."""

import sys

from studies.experiments import plants, vehicles

chosen = sys.argv[1:]
if names := [name for name in plants.PLANTS if name in chosen or not chosen]:
    plants.main(names)
if names := [name for name in vehicles.JOBS if name in chosen or not chosen]:
    vehicles.main(names)
