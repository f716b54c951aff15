"""What a result says. The terminal, `summary`, the report, the figures and the tests ask here.

- How anything is written: `numbers` and `tables`.
- What is known of one subject, and the sentences on it: `values`, `bounds`, `sizes`, `sample_size`,
  `own_test` and `rates`. A new subject gets a module beside these.
- Whole outputs, which put those in order: `show`, `summary`, `along_n` and `findings` for a cube.
"""
