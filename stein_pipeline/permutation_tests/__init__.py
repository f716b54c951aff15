"""The Mantel, Moran, Mann–Whitney and Kendall tests, with a verdict on their normal p-values."""
