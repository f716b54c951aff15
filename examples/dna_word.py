"""How often a word occurs in n independent, equally likely letters. Occurrences may overlap."""

import numpy as np

import stein_pipeline as sp


class Word(sp.Independent):
    names = ("occurrences",)

    def __init__(self, n, word: str):
        if not 0 < len(word) <= n or set(word) - set("ACGT"):
            raise sp.NotCovered("the word must have from 1 to n of the letters A, C, G and T")
        self.n, self.letters = n, ["ACGT".index(letter) for letter in word]

    def sample(self, rng, size):
        return rng.integers(4, size=(size, self.n), dtype=np.uint8)

    def statistic(self, states):
        starts = self.n - len(self.letters) + 1
        found = np.ones((len(states), starts), dtype=bool)
        for k, letter in enumerate(self.letters):
            found &= states[:, k : k + starts] == letter
        return found.sum(axis=1)
