"""QIIME 2: the distance matrix in a `.qza` artifact, and sample metadata."""

import re
from dataclasses import replace

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page

_OLD_ID_HEADERS = ("#SampleID", "#Sample ID", "#OTUID", "#OTU ID")
_ID_HEADER = re.compile(r"(?:(?:sample|feature)[ -]?)?id|sample_name", re.I)


def is_artifact(members: dict[str, bytes]) -> bool:
    return any(re.fullmatch(r"[^/]+/metadata\.yaml", path) for path in members)


def distance_matrix(members: dict[str, bytes], name: str) -> bytes:
    found = [path for path in members if re.fullmatch(r"[^/]+/data/distance-matrix\.tsv", path)]
    if len(found) != 1:
        about = b"".join(x for path, x in members.items() if path.count("/") == 1)
        kind = re.search(r"^type: *(.{1,60})", about.decode(errors="replace"), re.M)
        raise InputError(
            f"{name}: is a QIIME 2 artifact of the type {kind[1] if kind else 'unknown'!r}, "
            "and not one DistanceMatrix."
        )
    return members[found[0]]


def as_metadata(page: Page) -> Page | None:
    """The page with its header first and its comments apart, if it is QIIME 2 metadata.

    Its first column is the key, and any other row that starts with # is a comment or a directive.
    """
    marked = [row for row in page.rows if "".join(row.cells[:1]).startswith("#")]
    comments = {row: None for row in marked if row.cells[0] not in _OLD_ID_HEADERS}
    rows = [row for row in page.rows if row not in comments]
    first = "".join(rows[0].cells[:1]) if rows else ""
    typed = any(row.cells[0].startswith("#q2:") for row in marked)
    # A plain "id" heads many tables that are not QIIME's, and need not be their key.
    if (
        first in _OLD_ID_HEADERS
        or (rows and typed)
        or (_ID_HEADER.fullmatch(first) and len(first) > 2)
    ):
        return replace(page, rows=rows, comments=[*page.comments, *comments])
    return None
