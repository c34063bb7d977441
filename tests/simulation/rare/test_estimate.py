"""Estimates against exact rates, and against direct sampling."""

import gzip
import json
import zlib
from itertools import product
from unittest import mock

import numpy as np
import pytest
import sinter
import stim
from helpers import H3, ROOT, pauli_syndromes, surface_circuit
from scipy.stats import binom

import neuralbp as nb
from neuralbp.problems.codes.constructions import surface
from neuralbp.simulation.rare import running

JOURNAL = ROOT / "tests" / "data" / "v1_estimate.jsonl.gz"


def estimate(decoder, noise=None, decodes=30_000, **options):
    return nb.estimate(decoder, noise, None, max_decodes=decodes, **{"threads": 1} | options)


def repetition(size, rate):
    checks = np.eye(size - 1, size) + np.eye(size - 1, size, 1)
    return nb.Decoder.from_check_matrix(checks, error_rate=rate, method="min_sum")


def chain(size, rate):
    """A repetition code as a model."""
    ends = [f"error({rate}) D0 L0", f"error({rate}) D{size - 2}"]
    links = [f"error({rate}) D{n} D{n + 1}" for n in range(size - 2)]
    return stim.DetectorErrorModel("\n".join(ends + links))


def assert_covers(result, rate, within):
    assert result.low <= rate <= result.high, (result, rate)
    assert 1 / within < result.rate / rate < within


class Majority(sinter.Decoder, sinter.CompiledDecoder):
    """For a `chain`. It is also wrong on the sets of three faults that `floor` marks."""

    def __init__(self, floor=lambda faults: False):
        self.floor = floor

    def compile_decoder_for_dem(self, *, dem):
        self.count = dem.num_detectors
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = np.unpackbits(bit_packed_detection_event_data, 1, self.count, "little")
        errors = np.pad(np.bitwise_xor.accumulate(events, axis=1), [(0, 0), (1, 0)])
        errors ^= 2 * errors.sum(axis=1, keepdims=True) > self.count + 1
        three = np.flatnonzero(errors.sum(axis=1) == 3)
        errors[three, 0] ^= self.floor(np.nonzero(errors[three])[1].reshape(-1, 3))
        return errors[:, :1]


@pytest.mark.parametrize("algorithm", ["bp4", "bp2"])
def test_a_small_code_is_exact_under_uneven_pauli_noise(algorithm):
    code = nb.Code.named("five_qubit")
    decoder = nb.Decoder.from_code(code, error_rate=0.05, algorithm=algorithm)
    priors = np.random.default_rng(0).uniform(0, 0.1, (5, 3))
    errors = np.array(list(product(range(4), repeat=5)), np.uint8)
    chances = np.column_stack([1 - priors.sum(axis=1), priors])[np.arange(5), errors].prod(axis=1)
    answer = decoder.decode_batch(pauli_syndromes(code.checks, errors))
    failed = pauli_syndromes(code.logicals, errors ^ answer.correction).any(axis=1)
    failed |= ~answer.converged
    result = estimate(decoder, priors, 10**6)
    assert result.method == "enumeration" and not result.notes
    assert_covers(result, chances[failed].sum(), 1 + 1e-6)
    two = np.count_nonzero(errors, axis=1) == 2
    assert result.spectrum[2] == pytest.approx(chances[failed & two].sum() / chances[two].sum())


def test_a_repetition_code_far_below_sampling():
    result = estimate(repetition(25, 0.02), decodes=60_000)
    assert_covers(result, binom.sf(12, 25, 0.02), 1.3)
    assert result.methods["splitting"].rate == pytest.approx(result.rate, rel=0.4)
    assert result.agree and not result.extrapolated and result.ceiling > 1000 * result.high
    assert (result.lightest, result.search_share) == (13, 0)
    assert result.spectrum[13] == pytest.approx(1, rel=0.1) and result.spectrum[5] == 0
    assert "can miss a family" in str(result)


def test_plain_shots_are_enough_for_a_high_rate():
    result = estimate(repetition(41, 0.35), decodes=10**7, precision=0.1)
    assert result.method == "sampling" and list(result.methods) == ["sampling"]
    assert result.decodes < 50_000 and not result.notes
    assert_covers(result, binom.sf(20, 41, 0.35), 1.1)


def test_every_method_agrees_with_enumeration_on_a_circuit():
    decoder = nb.Decoder.from_circuit(surface_circuit(1e-5), effort="fast")
    exact, result = estimate(decoder, decodes=300_000), estimate(decoder, decodes=15_000)
    assert exact.strata[2].source == "enumeration" and exact.high < 1.1 * exact.low
    assert result.methods.keys() == {"sampling", "splitting", "counting"} and result.agree
    for name in ("splitting", "counting"):
        assert_covers(result.methods[name], exact.rate, 2)  # from two runs each
    assert_covers(result, exact.rate, 1.3)
    assert result.search_share == pytest.approx(exact.search_share, abs=0.1)


def test_splitting_follows_a_code_on_which_bp_gets_stuck():
    decoder = nb.Decoder.from_code(nb.Code(surface(3)), error_rate=1e-6, max_iter=8)
    exact, result = estimate(decoder, decodes=10**5), estimate(decoder, decodes=100 * 28)
    assert exact.method == "enumeration"
    assert_covers(result, exact.rate, 1.3)


@pytest.mark.parametrize("kind", ["scattered", "connected"])
def test_a_planted_floor_is_found_and_splitting_is_contradicted(kind):
    size, rate = 201, 1e-3

    def floor(faults):
        if kind == "connected":  # 20 of the 1.3 million
            return (faults[:, 2] - faults[:, 0] == 2) & (faults[:, 0] % 10 == 0)
        return np.array([zlib.crc32(row.tobytes()) % 1000 == 0 for row in faults], bool)

    count = 20 if kind == "connected" else 201 * 200 * 199 / 6 / 1000
    result = estimate(Majority(floor), chain(size, rate), 150_000)
    assert_covers(result, count * rate**3 * (1 - rate) ** (size - 3), 2)
    assert result.lightest == 3 and result.search_share is None
    assert result.methods["splitting"].high < 1e-30 and not result.agree
    assert "The methods disagree" in str(result)


def test_a_budget_too_small_for_splitting_gives_a_labelled_extrapolation():
    result = estimate(Majority(), chain(61, 0.25), 2000)
    assert result.extrapolated and "extrapolated" in str(result)
    assert result.low <= binom.sf(30, 61, 0.25) <= result.high == result.ceiling
    assert result.rate > 0 and {row.source for row in result.strata} <= {"sampling", "enumeration"}


@pytest.mark.parametrize(
    "options",
    [{"effort": None}, {"effort": None, "legs": 3}, {"effort": None, "window": 3, "commit": 1}],
    ids=["plain", "relay", "windows"],
)
def test_each_kind_of_decoder(options):
    decoder = nb.Decoder.from_circuit(surface_circuit(0.01, rounds=5), max_iter=10, **options)
    stats = nb.simulate(decoder, max_errors=300, threads=1)
    assert estimate(decoder, precision=0.15).rate == pytest.approx(stats.rate, rel=0.25)


def test_a_heralds_outcomes_exclude_one_another():
    erasures = (
        "R 0 1 2 3 4\nHERALDED_ERASE(0.4) 0 1 2 3 4\nM 0 1 2 3 4\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    heralds = [f"DETECTOR rec[-{n}]" for n in range(6, 11)]
    checks = [f"DETECTOR rec[-{n}] rec[-{n + 1}]" for n in range(1, 5)]
    circuit = stim.Circuit("\n".join([erasures, *heralds, *checks]))
    result = estimate(nb.Decoder.from_circuit(circuit, effort="fast"))
    assert result.rate == pytest.approx(0.4**5 / 2)


def test_the_forms_of_noise(tmp_path):
    decoder, model = nb.Decoder.from_circuit(chain(5, 0.1), effort=None), chain(5, 1e-4)
    model.to_file(tmp_path / "chain.dem")
    for noise in [model, tmp_path / "chain.dem", 1e-4, [1e-4] * 5]:
        assert estimate(decoder, noise).rate == pytest.approx(binom.sf(2, 5, 1e-4), rel=2e-3)
    assuming = nb.Decoder.from_check_matrix(H3, error_rate=0.01, prior_rate=0.2)
    assert estimate(assuming).rate == pytest.approx(binom.sf(1, 3, 0.01), rel=2e-3)
    unknown = model + stim.DetectorErrorModel("error(0.001) D1")
    assert estimate(decoder, unknown).rate == pytest.approx(0.001, rel=0.01)
    assert (estimate(decoder, 0).high, estimate(decoder, [1, 1, 1, 0, 0]).rate) == (
        0,
        pytest.approx(1),
    )


def test_sinter_decoders_by_name_through_files_and_with_discards():
    class ByFiles(sinter.Decoder):
        def decode_via_files(self, *, dem_path, dets_b8_in_path, **others):
            compiled = Majority().compile_decoder_for_dem(
                dem=stim.DetectorErrorModel.from_file(dem_path)
            )
            events = np.frombuffer(dets_b8_in_path.read_bytes(), np.uint8)[:, None]
            flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
            others["obs_predictions_b8_out_path"].write_bytes(flips.tobytes())

    class Discarding(Majority):
        def decode_shots_bit_packed(self, **events):
            flips = super().decode_shots_bit_packed(**events)
            return np.hstack([flips, events["bit_packed_detection_event_data"] > 0])

    for decoder in ["pymatching", ByFiles()]:
        assert estimate(decoder, chain(5, 0.2)).rate == pytest.approx(binom.sf(2, 5, 0.2))
    assert estimate(Discarding(), chain(5, 0.2)).rate == pytest.approx(0.2**5)


def test_threads_and_interruptions_change_nothing(tmp_path):
    decoder, path = repetition(21, 0.01), tmp_path / "new" / "journal"

    def interrupt(done):
        if done > 0.5:
            raise KeyboardInterrupt

    whole = estimate(decoder, decodes=8000, threads=2)
    with pytest.raises(KeyboardInterrupt):
        estimate(decoder, decodes=8000, resume=path, progress=interrupt)
    path.write_bytes(path.read_bytes()[:-10])
    assert estimate(decoder, decodes=8000, resume=path) == whole
    finished = path.read_bytes()
    assert estimate(decoder, decodes=8000, resume=path) == whole and path.read_bytes() == finished
    assert estimate(decoder, decodes=10_000, resume=path).decodes > whole.decodes + 1500
    assert path.read_bytes().startswith(finished)


def test_a_journal_of_version_1_opens_and_no_other_file_is_touched(tmp_path):
    text, path = gzip.decompress(JOURNAL.read_bytes()).decode(), tmp_path / "journal"
    path.write_text(text)
    result = estimate(repetition(15, 0.01), decodes=5000, resume=path)
    assert_covers(result, binom.sf(7, 15, 0.01), 1.3)
    assert path.read_text() == text
    heading, *rest = text.splitlines(keepends=True)
    for contents, message in [
        (json.dumps(json.loads(heading) | {"version": 2}) + "\n", "Upgrade neuralbp"),
        (json.dumps(json.loads(heading) | {"seed": 1}) + "\n", "another decoder, noise or seed"),
        (heading + "".join(rest[1:]), "damaged"),
        ("my notes", "no journal"),
    ]:
        path.write_text(contents)
        with pytest.raises(ValueError, match=message):
            estimate(repetition(15, 0.01), decodes=5000, resume=path)
        assert path.read_text() == contents


def test_seconds_limit_the_work_and_the_bar_is_only_for_a_terminal(capsys):
    ticks = iter(range(10**9))
    budget = running.Budget(300, np.inf, lambda: next(ticks))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running.Budget, "of", lambda *limits: budget)
        assert 290 < nb.estimate(repetition(41, 0.01), threads=1).seconds < 400
    assert capsys.readouterr() == ("", "")
    with mock.patch("sys.stderr.isatty", lambda: True):
        estimate(repetition(3, 0.01))
    assert "Decoding" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seconds": None}, "Give seconds or max_decodes"),
        ({"seconds": 0}, "seconds must be"),
        ({"seconds": float("nan")}, "seconds must be"),
        ({"seed": -1}, "seed must be"),
        ({"precision": 5}, "precision must"),
        ({"noise": [0.1, 0.1]}, r"priors of shape \(3,\)"),
        ({"noise": 2}, "between 0 and 1"),
        ({"noise": chain(5, 0.1)}, "4 detectors and 1 observables, but the decoder has 2 and 0"),
        ({"decoder": "pymatching"}, "no noise of its own"),
        ({"decoder": "matching"}, "must be one of"),
        ({"decoder": "pymatching", "noise": stim.DetectorErrorModel("error(0.1) D0")}, "no observ"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        nb.estimate(**{"decoder": repetition(3, 0.1)} | arguments)
