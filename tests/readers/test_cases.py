"""Small files in the forms that users bring, each with its right answer or its refusal."""

import csv
import json
import shlex

import pytest
from sweeps import ROOT, invoke

CASES = ROOT / "tests/data/cases"
EXPECTED = [
    case | {"folder": folder}
    for folder in (CASES, CASES / "tables")
    for case in csv.DictReader((folder / "expected.csv").read_text().splitlines())
]


def outcome(arguments):
    result = invoke(*shlex.split(arguments), "--json")
    return json.loads(result.stdout) if result.exit_code == 0 else result


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["what"])
def test_expected(case, monkeypatch):
    monkeypatch.chdir(case["folder"])
    found = outcome(f"{case['arguments']} --no-bound --permutations 99 --smallest-p 0.01")
    if isinstance(found, dict) and not case["statistic"]:
        assert case["warning_names"] and case["warning_names"] in " ".join(found["warnings"])
    elif isinstance(found, dict):
        assert found["n"] == int(case["n"])
        assert abs(found["statistic"] - float(case["statistic"])) <= 1e-6
    else:
        assert found.exit_code == 2 and case["refusal_names"], found.stderr
        assert case["refusal_names"] in found.stderr


@pytest.mark.parametrize(
    ("arguments", "offers", "choice", "statistic"),
    [
        ("mantel kin_a.rel kin_b.rel", "no-diagonal", "--layout diagonal", 0.796473),
        ("mantel two_blocks.mig geo_bare.txt", "--matrix", "--matrix 1", 0.796746),
        ("mantel two_blocks.mig two_blocks.mig", "'distances:'", "--matrix 1 --matrix 2", 0.796746),
        ("moran zero_based.gal codes.csv --column y", "--id none", "--id none", 0.584697),
        ("mantel six_of_seven.csv geo.csv", "--drop-missing", "--drop-missing", 0.843190),
        ("moran keyed.gal values_na.csv", "for '3'.", "--drop-missing", 0.566153),
    ],
)
def test_a_refusal_gives_the_option_that_chooses(arguments, offers, choice, statistic):
    assert offers in outcome(arguments).stderr
    assert abs(outcome(f"{arguments} {choice}")["statistic"] - statistic) <= 1e-6


def test_the_output_says_how_each_file_was_read():
    notes = outcome("mantel lower.meg zero_upper_geo.csv")["notes"]
    assert notes[0] == (
        "lower.meg: MEGA, lower triangle without its diagonal, n = 7, from 'Ash' to 'Pine'. "
        "The triangle was mirrored."
    )
    assert "upper triangle is all zeros, so the other was mirrored" in notes[1]
    notes = outcome("moran adjacency.csv q2_metadata.tsv")["notes"]
    assert "QIIME 2 metadata, n = 7" in notes[1] and "Skipped line 2 ('#q2:types" in notes[1]
    notes = outcome("mantel one_missing_pair.csv six_of_seven.csv --drop-missing")["notes"]
    assert notes[3:] == [
        "Dropped, as only one_missing_pair.csv has them: 'Pine'.",
        "Dropped for a missing value: 'Birch', 'Fir'.",
    ]
