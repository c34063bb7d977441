import pytest
from helpers import H3, surface_circuit

import neuralbp as nb
from neuralbp.sinter import SinterDecoder

CODE = nb.Code.named("five_qubit")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("option", "idle", "working"),
    [
        ({"seed": 3}, {}, {"legs": 2}),
        ({"leg_iter": 3}, {}, {"legs": 2}),
        ({"leg_method": "min_sum"}, {}, {"legs": 2}),
        ({"memory_range": (0, 0.1)}, {}, {"legs": 2}),
        ({"merge": True}, {"legs": 2}, {"legs": 2, "solutions": 2}),
        ({"trusted_iter": 1}, {"legs": 2}, {"legs": 2, "solutions": 2}),
        ({"method": "min_sum_int16"}, {}, {"algorithm": "bp2"}),
        ({"leg_method": "min_sum_int16"}, {"legs": 2}, {"legs": 2, "algorithm": "bp2"}),
    ],
)
def test_an_option_works_or_is_warned_of(option, idle, working):
    with pytest.warns(UserWarning, match=f"^{min(option)} has no effect") as caught:
        nb.Decoder.from_code(CODE, error_rate=0.1, **idle, **option)
    assert [warning.filename for warning in caught] == [__file__]
    a, b = (nb.Decoder.from_code(CODE, error_rate=0.1, **working, **o) for o in ({}, option))
    assert a.fingerprint != b.fingerprint


@pytest.mark.filterwarnings("error")
def test_options_that_are_off_pass_in_silence():
    off = {"merge": False, "trusted_iter": 0, "leg_iter": None, "seed": 0}
    assert len(nb.Decoder.from_code(CODE, error_rate=0.1, **off).weights) == 1


@pytest.mark.parametrize(
    "build",
    [
        lambda **options: nb.Decoder.from_check_matrix(H3, error_rate=0.1, **options),
        lambda **options: nb.Decoder.from_detector_error_model(surface_circuit(), **options),
        SinterDecoder,
    ],
)
def test_every_constructor_warns(build):
    with pytest.warns(UserWarning, match="seed has no effect: it needs legs above 1"):
        build(seed=3)
