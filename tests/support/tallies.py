"""The distances that some tallies of draws give."""

from stein_pipeline.estimation.draws import Distances


def empirical_distances(fits, tallies):
    distances = Distances(fits)
    for tally in tallies:
        distances.add(tally)
    return distances.values()
