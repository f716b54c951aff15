"""Mantel's, Moran's and the rank tests on users' files, with a verdict on their normal p-values.

Only the command line imports this package. A test reads its `inputs`, makes one of the `statistics`
of them, and hands that to `null.py`, which gives the `result`.
"""
