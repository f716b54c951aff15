"""The end of the compare stage: join the stores, audit them, and write the cube."""

import xarray as xr

from stein_pipeline.answers.along_n import answers_for_terminal
from stein_pipeline.answers.findings import audit_sentence, faults
from stein_pipeline.answers.show import overview
from stein_pipeline.answers.tables import printable
from stein_pipeline.arrays import Record
from stein_pipeline.cubes import audit
from stein_pipeline.cubes.join import join
from stein_pipeline.cubes.open import with_inner_names, with_plain_text
from stein_pipeline.cubes.whole import as_whole_cube
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import SIMULATION, VARIABLES
from stein_pipeline.storage.store import write_dataset
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders

ROWS = 12  # of the table at the end of a run


def write_cube(study: str, folders: Folders) -> Record:
    """Write the study's cube. Return its `summary` for the terminal, and its count of `errors`."""
    bulky = [v.name for v in SIMULATION]
    stores = (folders.store(study, stage) for stage in STAGE_NAMES)
    stages = (xr.open_zarr(path, chunks=None, drop_variables=bulky) for path in stores)
    loaded = [with_plain_text(with_inner_names(stage.load())) for stage in stages]
    # A stage with no values along the columns has only the first of them.
    aligned = xr.align(*loaded, join="outer", copy=False)
    cube = join([stage.variables for stage in aligned], loaded[0].attrs)
    audit.require_guarantees(cube)  # a cube with a broken guarantee never replaces a good one
    cube.attrs["audit"] = audit_sentence(audit.audit(cube))
    write_dataset(folders.store(study, "cube"), cube, list(VARIABLES.values()))

    size = cube["status"].size
    heading = f"{study}: 1 cell" if size == 1 else f"{study}: {size:,} cells"
    if size > ROWS:
        heading += f", of which {ROWS} are shown"
    lines = [heading, overview(cube, most=ROWS), *answers_for_terminal(as_whole_cube(cube))]
    lines += map(printable, faults(cube))
    lines.append(cube.attrs["audit"])
    lines += [f"Cube:    {folders.store(study, 'cube')}", f"Figures: {folders.figures(study)}"]
    errors = int((cube["status_code"] == Status.ERROR).sum())
    return {"summary": "\n".join(lines), "errors": errors}
