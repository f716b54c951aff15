"""How often a word occurs in n independent, equally likely letters. Occurrences may overlap."""

import stein_pipeline as sp


class Word(sp.Sliding):
    """A word's occurrences in n random letters of DNA."""

    names = ("occurrences",)
    probabilities = (0.25, 0.25, 0.25, 0.25)  # of A, C, G and T

    def __init__(self, n, word: str):
        if not 0 < len(word) <= n or set(word) - set("ACGT"):
            raise sp.NotCovered("the word must have from 1 to n of the letters A, C, G and T")
        self.n, self.width = n, len(word)
        self.letters = ["ACGT".index(letter) for letter in word]

    def score(self, windows):
        return (windows == self.letters).all(axis=1)
