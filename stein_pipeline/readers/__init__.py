"""Users' files and arrays: each is read rightly, or refused.

`cells` turns bytes into rows of cells, `formats` makes a matrix or a table of them, and `matrices`
gives checked matrices with matched rows. Each imports only from the ones before it.
"""
