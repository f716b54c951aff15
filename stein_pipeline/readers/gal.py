"""GAL neighbour lists, as written by GeoDa, PySAL and spdep."""

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import split
from stein_pipeline.readers.labels import Labelled
from stein_pipeline.readers.text import clean


def read_gal(text: str, name: str, most: int) -> Labelled:
    """The 0/1 matrix of neighbours. Each region has a line `id count`, then its neighbours."""
    rows = iter(split(text, name, " "))
    for header in rows:  # `n`, or `0 n layer key`
        size = header.cells[header.cells[0] == "0" and len(header.cells) > 1]
        if size.isdecimal():
            break
    else:
        raise InputError(f"{name}: a GAL file starts with the number of regions.")
    if int(size) > most:
        raise InputError(f"{name}: has {size} regions, over the limit of {most:,}.")
    labels, links = [], []
    for row in rows:
        if len(row.cells) != 2 or not row.cells[1].isdecimal():
            raise InputError(f"{name}, line {row.line}: expected a region and its neighbour count.")
        labels.append(clean(row.cells[0]))
        count, line, neighbours = int(row.cells[1]), row.line, list[str]()
        while len(neighbours) < count and (more := next(rows, None)):
            neighbours += map(clean, more.cells)
        if len(neighbours) != count or len(set(neighbours)) != count:
            raise InputError(
                f"{name}, line {line}: region '{labels[-1]}' should be followed by "
                f"{count} different neighbours."
            )
        links.append((line, neighbours))
    if len(labels) != int(size):
        raise InputError(
            f"{name}: line {header.line} announces {size} regions; {len(labels)} follow."
        )
    weights = Labelled(np.zeros((len(labels), len(labels))), labels, name)
    place = {label: k for k, label in enumerate(labels)}
    for k, (line, neighbours) in enumerate(links):
        for label in neighbours:
            if label not in place:
                raise InputError(f"{name}, line {line + 1}: the neighbour '{label}' is no region.")
            weights.values[k, place[label]] = 1
    # Regions that are numbered without a gap are rows, in whatever order they are listed.
    for first in (0, 1):
        numbers = [str(k) for k in range(first, first + len(labels))]
        if set(numbers) == set(labels):
            order = [place[label] for label in numbers]
            return Labelled(weights.values[np.ix_(order, order)], numbers, name)
    return weights
