"""Random matrices in every format are read back, and damaged ones are read rightly or refused."""

import re
import zlib
from dataclasses import replace

import numpy as np
import pytest
import writers
from scipy.sparse import issparse
from writers import KINDS, MATRIX_WRITERS, distances, labels_of

from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs.maps import values_of
from stein_pipeline.readers.choices import Ambiguous, Choices
from stein_pipeline.readers.formats.files import matrix_in, table_in, unpack
from stein_pipeline.readers.formats.labelled import Labelled, mirror_zeros, zero_half
from stein_pipeline.readers.matching import match_rows

SEED = 0


def seeded(name):
    return np.random.default_rng([SEED, zlib.crc32(name.encode())])


def is_right(data, x, labels, order, layout=None, weights=False):
    """Whether the file, matched with the true matrix in another order, equals it."""
    choices = Choices(layout=layout)
    matrix = matrix_in(unpack(data, "file", choices), choices, weights)
    if issparse(matrix.values):
        matrix = replace(matrix, values=matrix.values.toarray())
    if not weights and (half := zero_half(matrix.values)):
        matrix = mirror_zeros(matrix, half)
    truth = Labelled(x, labels, "truth")
    truth = replace(truth, labels=None) if order is None else truth.take(order)
    first, second, _ = match_rows(matrix, truth, False)
    off = ~np.eye(first.n, dtype=bool)
    return first.n == len(x) and np.array_equal(first.values[off], second.values[off])


def examples(name):
    rng = seeded(name)
    for kind in KINDS:
        for whole in (False, True):
            # Whole numbers as names before whole numbers, with no count, header or diagonal: this
            # is, to the letter, the bare triangle of one more object.
            bare = re.match(
                r"(lower|upper) without a diagonal, .*, (''|None), (names|header)$", name
            )
            if not (bare and whole and kind == "numbers" and "header, names" not in name):
                n = int(rng.integers(5, 10))
                x, labels = distances(rng, n, whole), labels_of(rng, n, kind)
                yield rng, kind, x, labels, MATRIX_WRITERS[name](x, labels)


def damaged(rng, written):
    """With one line or cell added, removed or blanked."""
    lines = [list(cells) for cells in written.lines]
    i = rng.choice([k for k, cells in enumerate(lines) if cells])
    j = rng.integers(len(lines[i]))
    match rng.integers(6):
        case 0:
            del lines[i]
        case 1:
            lines.insert(i, list(lines[rng.integers(len(lines))]))
        case 2:
            lines.insert(i, [["a", "note"], ["note"], ["7"], ["2.5", "3"]][rng.integers(4)])
        case 3:
            del lines[i][j]
        case 4:
            lines[i][j] = ""
        case 5:
            lines[i].insert(j + rng.integers(2), ["7", "2.5", "x"][rng.integers(3)])
    return replace(written, lines=lines)


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRIX_WRITERS)
def test_a_matrix_is_read_back(name):
    # Split at spaces, a line of words above a bare triangle may be a title: it gives no labels.
    title = re.match(r"(lower|upper).*' ', None, header$", name)
    for rng, kind, x, labels, written in examples(name):
        order = rng.permutation(len(x)) if written.labelled and not title else None
        try:
            assert is_right(written.text.encode(), x, labels, order), written.text
        except Ambiguous as error:
            layouts = re.findall(r"--layout (\S+)", str(error))
            outcomes = [refused_or_right(written, x, labels, order, y, False) for y in layouts]
            assert True in outcomes, written.text
        except InputError:
            # Numbers and names with spaces, mixed and unquoted, can hide where a row begins.
            assert kind == "mixed" and not name.startswith(("NEXUS", "MEGA", "pairs")), written.text


def refused_or_right(written, x, labels, order, layout=None, refused=True):
    try:
        return is_right(written.text.encode(), x, labels, order, layout)
    except InputError:
        return refused


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRIX_WRITERS)
def test_a_damaged_matrix_is_right_or_refused(name):
    for rng, _, x, labels, written in examples(name):
        for _ in range(3):
            changed = damaged(rng, written)
            # A file that has lost its one line of labels is a whole file without labels.
            lost = [line for line in written.lines if line not in changed.lines]
            unlabelled = len(changed.lines) < len(written.lines) and lost and len(lost[0]) >= len(x)
            shuffle = written.labelled and not unlabelled and rng.random() < 0.5
            order = rng.permutation(len(x)) if shuffle else None
            assert refused_or_right(changed, x, labels, order), changed.text


@pytest.mark.parametrize("name", [x for x in MATRIX_WRITERS if "'\\t'" in x or x[0] in "NMPp"][::2])
def test_in_a_workbook_or_gzipped(name):
    rng = seeded(name)
    x, labels = distances(rng, 7, False), labels_of(rng, 7, "words")
    written = MATRIX_WRITERS[name](x, labels)
    order = rng.permutation(7) if written.labelled else None
    rows = [[cell.strip() for cell in line] for line in written.lines]
    assert is_right(writers.gzipped(written.text), x, labels, order)
    assert is_right(writers.workbook(distances=rows), x, labels, order)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("write", [writers.gal, writers.gwt])
def test_weights_are_read_back_and_damage_is_refused(write, kind):
    rng = seeded(kind)
    for _ in range(40):
        n = int(rng.integers(5, 10))
        x = distances(rng, n, False) * (rng.random((n, n)) < 0.4) + np.roll(np.eye(n), 1, 1)
        x = (x > 0).astype(float) if write is writers.gal else x.round(3)
        labels, order = labels_of(rng, n, kind), rng.permutation(n)
        written = write(x, labels)
        assert is_right(written.text.encode(), x, labels, order, weights=True)
        changed = damaged(rng, written)
        # GWT does not count its links, so one fewer is another whole file.
        if write is writers.gal or len(changed.lines) >= len(written.lines):
            try:
                assert is_right(changed.text.encode(), x, labels, order, weights=True), changed.text
            except InputError:
                continue


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize("column", ["y", None])
def test_a_table_is_read_back_and_damage_is_refused(kind, separator, column):
    def is_right_table(written):
        wanted = [column] if column else []
        table = table_in(unpack(written.text.encode(), "file", Choices()), wanted, truth.labels)
        first, second, _ = match_rows(truth, values_of(table, truth, column, None), False)
        return first.n == n and np.array_equal(first.values, second.values)

    rng = seeded(kind + separator)
    for _ in range(60):
        n = int(rng.integers(5, 10))
        labels, y = labels_of(rng, n, kind), rng.integers(1, 9000, n) / 100
        truth = Labelled(y, labels, "truth")
        shown = [f'"{a}"' if " " in a else a for a in labels]
        rows = [[shown[k], "wet", f"{y[k]:.2f}"] for k in rng.permutation(n)]
        written = writers.Written([["site", "note", "y"], *rows], separator)
        assert is_right_table(written), written.text
        changed = damaged(rng, written)
        try:
            assert is_right_table(changed), changed.text
        except InputError:
            continue
