studies:
  dna_word:
    model: dna_word.py:Word # relative to this file
    grid:
      n: [100, 400, 1600, 1e4, 1e5, 1e6]
      word: [ACG, AAA] # a word that overlaps itself comes in clumps
