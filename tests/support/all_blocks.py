"""A cell's blocks in a plain dictionary."""


class AllBlocks(dict):
    """A `visit.Blocks` that holds every block, and raises a task's error."""

    compresses = True
    read, keep = dict.get, dict.__setitem__

    def keep_error(self, key, error):
        raise error
