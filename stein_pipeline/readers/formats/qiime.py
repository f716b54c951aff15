"""QIIME 2: the distance matrix in a `.qza` artifact, and sample metadata."""

import re
from collections.abc import Collection
from dataclasses import replace

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.numbers import TYPED
from stein_pipeline.readers.cells.pages import Page, in_line_order
from stein_pipeline.readers.formats.table import Table, table_of_rows

# Titles of the first column. A plain "id" also heads many tables that are not QIIME's.
_OLD_IDS = ("#SampleID", "#Sample ID", "#OTUID", "#OTU ID")
_ID = re.compile(r"(?:sample|feature)[ -]?id|sample_name", re.I)


def is_artifact(members: dict[str, bytes]) -> bool:
    return any(re.fullmatch(r"[^/]+/metadata\.yaml", path) for path in members)


def distance_matrix(members: dict[str, bytes], name: str) -> bytes:
    """The file that holds the distance matrix, among the members of an artifact."""
    found = [path for path in members if re.fullmatch(r"[^/]+/data/distance-matrix\.tsv", path)]
    if len(found) != 1:
        about = b"".join(x for path, x in members.items() if path.count("/") == 1)
        kind = re.search(r"^type: *(.{1,60})", about.decode(errors="replace"), re.M)
        raise InputError(
            f"{name}: is a QIIME 2 artifact of the type {kind[1] if kind else 'unknown'!r}, "
            "and not one DistanceMatrix."
        )
    return members[found[0]]


def read_metadata(page: Page, labels: Collection[str] = ()) -> Table | None:
    """The table on a page, if it is QIIME 2 metadata.

    Its first column is the key, and any other row that starts with # is a comment or a directive.
    """
    if page.delimiter not in ("\t", TYPED):
        return None
    comments = {
        row for row in page.rows if row.cell(0).startswith("#") and row.cell(0) not in _OLD_IDS
    }
    rows = [row for row in page.rows if row not in comments]
    if not rows:
        return None
    header, *body = rows
    has_directive = any(row.cells[0].startswith("#q2:") for row in comments)
    if not (has_directive or header.cell(0) in _OLD_IDS or _ID.fullmatch(header.cell(0))):
        return None
    # QIIME lets a row end before its last, empty cells.
    body = [row.padded(len(header.trimmed)) for row in body]
    table = table_of_rows(page, header.trimmed, body, "QIIME 2 metadata", labels)
    return replace(table, skipped=in_line_order([*page.comments, *comments]))
