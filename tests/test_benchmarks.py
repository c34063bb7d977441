"""The comparison of relays, and the arithmetic behind it."""

import numpy as np
import pytest
from helpers import surface_circuit

import neuralbp as nb
from benchmarks import priors, relay
from benchmarks.learning import iterations_for, shares
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.stopping import Rule


def shards(errors, iterations):
    return [Stats(shots=10, errors=count, iterations=iterations) for count in errors]


@pytest.mark.parametrize(("wanted", "needed"), [(9, 10), (8, 10), (5, 25), (2, 40), (1, np.inf)])
def test_a_rival_may_mix_two_rules_and_skip_a_poor_one(wanted, needed):
    assert iterations_for(wanted, np.array([8, 5, 2]), np.array([10, 35, 40])) == needed


def test_a_share_is_only_uncertain_where_the_relays_fail_apart():
    theirs = {Rule(1, 0): shards([9, 5] * 10, 20), Rule(2, 0): shards([5, 1] * 10, 60)}
    assert shares(shards([7, 3] * 10, 10), theirs) == pytest.approx((0.25, 0.25, 0.25))
    share, low, high = shares(shards([3, 7] * 10, 10), theirs)
    assert share == pytest.approx(0.25) and low < 0.2 and high > 0.35


def test_a_rival_that_never_gets_there_pays_for_its_cheapest_longest_rule():
    costs = {Rule(1, 0): 20, Rule(2, 0): 80, Rule(2, 1): 50}
    theirs = {rule: shards([5, 5], iterations) for rule, iterations in costs.items()}
    assert shares(shards([1, 1], 10), theirs)[0] == pytest.approx(0.2)


def test_the_benchmark_counts_what_a_simulation_does(tmp_path, monkeypatch, capsys):
    options = {"max_iter": 4, "legs": 5, "solutions": 3}
    decoder = nb.Decoder.from_detector_error_model(surface_circuit(0.01), **options)
    decoder.save(path := str(tmp_path / "relay.safetensors"))
    flags = "--shots 2000 --relay-shots 0 --osd-shots 0 --batches 3 50 --seed 1"
    monkeypatch.setattr("sys.argv", ["relay", path, *flags.split(), "--rivals", path])
    relay.main()
    errors = nb.simulate(decoder, max_shots=2000, max_errors=None, seed=1).errors
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    raced, compared = (row for row in rows if row[0] == "learned")
    assert errors and all(f"({errors} in 2,000;" in cell for cell in (raced[1], compared[2]))
    assert [" in 150;" in row[1] for row in rows if row[0] == "learned, 50 at a time"] == [True]
    assert rows[-1][0] == path and float(rows[-1][2].split()[0]) >= 1  # it is its own rival


def test_the_cost_of_priors_is_a_ratio_for_each_decoder(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["priors", "--shots", "20"])
    priors.main()
    assert capsys.readouterr().out.count("×") == 42
