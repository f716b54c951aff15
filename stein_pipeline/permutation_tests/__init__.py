"""The Mantel test and Moran's I, with a verdict on their normal p-values."""
