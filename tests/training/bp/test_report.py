import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK_TRAINING
from training_helpers import plan, trained

import neuralbp as nb
from neuralbp.bp.options import configure
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.training.bp.report import report, saturation
from neuralbp.training.validated import verdict

UNCHOSEN = [key for key in QUICK_TRAINING if not key.startswith("decoder.alpha_c")]


@pytest.mark.parametrize(
    ("baseline", "learned", "words"),
    [
        (400, 200, "Gain over it: 2.00× (95% interval 1.68 to 2.38)."),
        (210, 200, "no gain in errors over it that these shots show. The ratio is 1.05×"),
        (200, 400, "There was no gain: it makes fewer errors"),
        (20, 0, "Gain over it: at least 4.94×"),
        (0, 0, "no gain in errors over it that these shots show. The ratio is unknown"),
    ],
)
def test_a_gain_is_claimed_only_when_its_interval_shows_one(baseline, learned, words):
    assert words in verdict("it", nb.Stats(10**5, baseline), nb.Stats(10**5, learned))


def test_ruinous_training_ends_on_the_tuned_baseline_and_says_so(tmp_path, capsys):
    decoder = trained(tmp_path, *UNCHOSEN, "trainer.steps=8", "trainer.epochs=1", "optimizer.lr=5")
    start = decoder.provenance["start"]
    assert start.keys() == {*KINDS, "prior_rate"}
    assert all(decoder.weights[0][name] == np.float32(start[name]) for name in KINDS)
    text = (tmp_path / "gain.txt").read_text()
    assert text in capsys.readouterr().out
    assert (
        "no gain in errors over the tuned baseline that these shots show. The ratio is 1.00×"
        in text
    )


def test_a_chosen_start_does_not_stand_in_for_the_baseline():
    poor = plan(*UNCHOSEN, "decoder.alpha_c=8")
    assert "There was no gain: the tuned baseline makes fewer errors" in report(poor, poor.start())


def test_a_relay_is_not_credited_with_a_rule_that_needs_no_training():
    relay = plan(*QUICK_TRAINING, "decoder.legs=12", "decoder.solutions=6")
    text = report(relay, relay.start())
    assert "the untrained relay that training started from" in text
    assert float(re.search(r"takes ([\d.]+) times as many", text)[1]) > 1


@pytest.mark.parametrize(("method", "lines"), [("min_sum_int16", 1), ("min_sum", 0)])
def test_learned_values_that_saturate_in_16_bits_are_counted(method, lines):
    problem = plan("code=five_qubit", "decoder=bp2").source.problem()
    leg = Leg.checked(problem.graph, 4, {"alpha_c": [[0.3], [0.4], [0.5], [2]], "memory": 1.9})
    found = saturation(replace(configure(problem, method=method), legs=(leg,)))
    assert [line[:45] for line in found] == [
        "2 of 4 values of alpha_c lie outside 0.5 to 1"
    ] * lines
