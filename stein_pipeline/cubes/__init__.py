"""Opening, joining, selecting and auditing cubes."""
