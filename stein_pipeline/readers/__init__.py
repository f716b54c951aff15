"""Users' files and arrays: each is read rightly, or refused.

`cells` turns bytes into rows of cells, `formats` makes a matrix or a table of them, and `inputs`
makes what a test needs of those. Each imports only from the ones before it.
"""
