"""The efforts in an evaluation: as baselines, from files, against time and with discards."""

import time
from dataclasses import replace

import numpy as np
import pytest
import sinter
from commands import given_and_settings, run_here
from helpers import H3, counts

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.study import Study
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.simulation.shards import Job, Shard, run_shard
from neuralbp.simulation.stats import after_discards
from neuralbp.simulation.trials import Trials

CIRCUIT = memory_circuit("surface3", error_rate=0.004)
CODE = "code=five_qubit error_rates=[0.1]"


def decoders_and_unused(arguments):
    given, settings = given_and_settings("evaluate", *arguments.split())
    study = Study(settings, given)
    entrants = study.entrants(study.error_rates[0], {})
    return {each.label: each.decoder.spec for each in entrants}, list(study.unused_keys(given))


@pytest.fixture
def trained(tmp_path):
    spec = engine_of(nb.Decoder.from_circuit(CIRCUIT, effort="fast", beta=0.25)).spec
    nb.Decoder(replace(spec, provenance={"code": "memory"})).save(path := tmp_path / "trained")
    return path


def test_efforts_and_a_trained_one_count_what_simulate_does(trained, tmp_path):
    flags = "baselines=[efforts,pymatching] max_shots=1500 max_errors=null figures=[]"
    done = run_here("evaluate", f"checkpoint={trained}", *flags.split(), f"output_dir={tmp_path}")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    found = {label: stats for (label, _), stats in counts(tmp_path).items()}
    assert list(found) == ["learned", "fast", "balanced", "accurate", "pymatching"]
    for label, decoder in [
        ("learned", nb.Decoder.load(trained)),
        ("accurate", nb.Decoder.from_circuit(CIRCUIT, effort="accurate")),
    ]:
        assert found[label] == nb.simulate(decoder, max_shots=1500, max_errors=None)
    assert all(s.timed_seconds > 0 and s.timed_shots == 1500 for s in found.values())
    for words in ("µs a shot", "Gain over fast", "over those of pymatching", "least confident"):
        assert words in done.stdout
    assert (tmp_path / "time.png").exists() and (tmp_path / "discards.png").exists()
    assert len(sinter.read_stats_from_csv_files(tmp_path / "results.csv")) == 5


def test_a_simulation_counts_errors_by_confidence():
    stats = nb.simulate(nb.Decoder.from_circuit(CIRCUIT), max_shots=3000, max_errors=None)
    (_, everything), *points = after_discards(stats)
    assert (everything.shots, everything.errors) == (3000, stats.errors)
    assert next(kept for share, kept in points if share > 0.25).rate < stats.rate / 2


def test_time_leaves_out_the_first_call_and_waiting():
    engine = engine_of(nb.Decoder.from_check_matrix(H3, error_rate=0.3))

    class Sluggish:
        built = False

        def correct(self, syndromes):
            until = time.thread_time() + (0.01 if self.built else 0.1)
            while time.thread_time() < until:
                self.built = True
            time.sleep(0.1)
            return engine.correct(syndromes)

    job = Job(Sluggish(), Trials(engine.problem), seed=0, timed=True)
    [stats] = run_shard(job, Shard(0, 0, 5), [np.inf])
    assert stats.timed_shots == 5 and 0.01 <= stats.timed_seconds < 0.1


def test_a_trained_effort_runs_beside_the_shipped_one_and_takes_other_limits(trained):
    found, unused = decoders_and_unused(f"checkpoint={trained} decoder.legs=3 decoder.merge=true")
    assert unused == ["decoder.merge"] and list(found) == ["learned", "fast"]
    assert found["learned"].legs == 3
    shipped = nb.Decoder.from_circuit(CIRCUIT, effort="fast")
    assert nb.Decoder(found["fast"]).fingerprint == shipped.fingerprint


def test_an_entry_overrides_an_effort_and_keys_under_decoder_do_not():
    entry = "decoders=[{effort:accurate,legs:[5,9]}] baselines=[] decoder.max_iter=3"
    found, unused = decoders_and_unused(f"{CODE} {entry}")
    assert unused == ["decoder.max_iter"] and list(found) == ["accurate legs=5", "accurate legs=9"]
    own = nb.Decoder.from_code(
        nb.Code.named("five_qubit"), error_rate=0.1, effort="accurate", legs=9
    )
    assert nb.Decoder(found["accurate legs=9"]).fingerprint == own.fingerprint
    with pytest.raises(ValueError, match="An effort always has schedule"):
        decoders_and_unused(f"{CODE} decoders=[{{effort:fast,schedule:parallel}}]")
