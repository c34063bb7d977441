"""The ways in which users bring a stabilizer code."""

import warnings

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array

import neuralbp as nb
from neuralbp.config.sources import _from_files

STEANE = [row.replace("X", p) for p in "XZ" for row in ("XXXXIII", "XXIIXXI", "XIXIXIX")]
FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
FOUR = ["XXXX", "ZZZZ"]
REPETITION = ["ZZII", "IZZI", "IIZZ"]
HAMMING = "1111000\n1100110\n1010101"


def letters(code):
    return ["".join("IXZY"[pauli] for pauli in row) for row in code.checks]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("codes") / "code.txt"

    def save_and_read(text):
        path.write_text(text, encoding="utf-8")
        return letters(nb.Code.from_file(path))

    return save_and_read


@given(
    rows=st.sampled_from([STEANE, FIVE, FOUR, REPETITION, ["ZZZZ", "XXII", "IIXX"]]),
    identity=st.sampled_from("I_ "),
    between=st.sampled_from(["", " ", ",", "\t"]),
    margin=st.sampled_from(["", "  ", "+", "- ", "S: "]),
    strip=st.booleans(),
)
def test_pauli_rows_in_any_layout(read, rows, identity, between, margin, strip):
    lines = [margin + between.join(row.replace("I", identity)) for row in rows]
    lines = [line.rstrip() if strip else line for line in lines]
    assert read("\n".join(lines)) == letters(nb.Code.from_paulis(lines)) == rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("X Z Z X I", FIVE[:1]),
        ("XX XX\nZZ ZZ", FOUR),
        ("XXXX  \n ZZZZ", FOUR),
        ("-ZZ\n  ZZ\n   ZZ", REPETITION),
        ('["XXXX","ZZZZ"]', FOUR),
        ("XXXX, ZZZZ", FOUR),
        ("stabilizers = [\n  '+XXXX',\n  '-ZZZZ',\n]", FOUR),
        ('["ZZ  ", " ZZ ", "  ZZ"]', REPETITION),
        ("[X X X X; Z Z Z Z]", FOUR),
        (str([list(row) for row in FOUR]), FOUR),
        (repr(np.array(FIVE)), FIVE),
        (repr([stim.PauliString(row) for row in FIVE]), FIVE),
        ("12210\n01221\n10122\n21012", FIVE),
        ("1 2 2 1 0\n0 1 2 2 1\n1 0 1 2 2\n2 1 0 1 2", FIVE),
        (repr(nb.Code.from_paulis(FIVE).checks), FIVE),
        ("[1 1 1 1|0 0 0 0]\n[0 0 0 0|1 1 1 1]", FOUR),
        ("1111 | 0000\n1111 | 1111", ["XXXX", "YYYY"]),
        (f"Hx:\n{HAMMING}\nH_Z:\n{HAMMING}", STEANE),
        ("Hz = [1 1 1 1];\nHx = [[1, 1, 1, 1]]", FOUR),
        ("4 2 4\n2 4\n2 2 2 2\n4 4\n" + "1 1 2 2\n" * 4 + "1 1 2 1 3 1 4 1\n1 2 2 2 3 2 4 2", FOUR),
    ],
)
def test_written_codes(read, text, rows):
    assert read(text) == rows


def test_strings_of_digits_and_stim_objects():
    assert letters(nb.Code.from_paulis(["12210", "01221", "10122", "21012"])) == FIVE
    assert letters(nb.Code.from_paulis(map(stim.PauliString, FIVE))) == FIVE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("XXXX\n  ZZZZ", "which blanks stand for I"),
        ("ZZ\n ZZ\n    ZZ", "which blanks stand for I"),
        ("XXXX\nXX  XX\nX X X X\nZZZZ\nZZ Z Z\nZ Z Z Z", "do not commute"),
        ("XXXX\nZZ", "line 2 has 2 Paulis"),
        ("XXXX ZZZZ", "several stabilizers, or one"),
        ("XX,XX\nZZ,ZZ", "line 1 could hold 2 stabilizers"),
        ("XXXX\nZZZZ\nlogicals:\nXXII", "line 3 starts another"),
        ("0 1 2 3\n0 1 2 3", "numbers of the columns"),
        ("110\n021", "line 2, column 2: found '2', so .* Paulis.* do not commute"),
        ("[1 1 1 1 0 0 0 0]\n[0 0 0 0 1 1 1 1]", "Code.from_symplectic"),
        ("2 1 8\n1 2\n1 1\n2\n1 5\n1 5\n1 5 2 5", r"GF\(8\)"),
        ("2 1\n1 2\n1 1\n2\n1 1\n1 2\n1 1 2 3", "disagree about row 1, column 2"),
        ("2 1\n1 2\n1 1\n2\n1 1\n2 1\n1 1 2 1", "line 6 should hold pairs"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("field", ["", " 4"])
def test_alist_of_padded_pairs(read, field):
    checks = nb.Code.from_paulis(STEANE).checks
    degrees = [np.count_nonzero(checks, axis=axis) for axis in (0, 1)]
    lines = [f"7 6{field}", "6 4", *(" ".join(map(str, row)) for row in degrees)]
    for row in [*checks.T, *checks]:
        pairs = [f"{index + 1} {row[index]}" for index in np.flatnonzero(row)]
        lines.append("  ".join(pairs + ["0 0"] * (6 - len(pairs))))
    assert read("\n".join(lines)) == STEANE


def test_a_symplectic_array_needs_its_own_constructor():
    checks = nb.Code.from_paulis(FIVE).checks
    symplectic = np.hstack([checks & 1, checks >> 1])
    with pytest.warns(UserWarning, match="from_symplectic"):
        assert nb.Code(symplectic).n == 10
    with warnings.catch_warnings(action="error"):
        assert letters(nb.Code.from_symplectic(csc_array(symplectic))) == FIVE
        assert nb.Code([[1, 1, 0, 0], [0, 1, 1, 0]]).n == 4  # as halves they would not commute
        assert nb.Decoder.from_code(nb.Code.from_paulis(["XXXX"]), error_rate=0.1).code.n == 4
    with pytest.raises(ValueError, match=r"shape \(4, 9\)"):
        nb.Code.from_symplectic(symplectic[:, 1:])


class QldpcClassicalCode:
    """The attributes by which a code of qLDPC is known. Importing the package takes seconds."""

    matrix, dimension = np.kron(np.eye(2, dtype=int), [1, 1, 1, 1]), 2

    class field:
        order = 2


class QldpcCode(QldpcClassicalCode):
    is_subsystem_code = False


def test_qldpc_codes():
    assert letters(nb.Code(QldpcCode())) == FOUR
    assert letters(nb.Decoder.from_code(QldpcCode(), error_rate=0.1).code) == FOUR
    subsystem, qutrits = QldpcCode(), QldpcCode()
    subsystem.is_subsystem_code, qutrits.field = True, type("GF3", (), {"order": 3})
    refused = {"classical": QldpcClassicalCode(), "subsystem": subsystem, r"GF\(3\)": qutrits}
    for message, code in refused.items():
        with pytest.raises(ValueError, match=message):
            nb.Code(code)


@pytest.mark.parametrize(
    ("text", "is_code"),
    [("1111|0000\n0000|1111", True), ("10|11\n01|10", False), ("10|01\n01|00", False)],
)
def test_the_commands_tell_a_symplectic_bar_from_a_classical_one(tmp_path, text, is_code):
    (tmp_path / "h.txt").write_text(text)
    assert isinstance(_from_files(tmp_path / "h.txt", None, None, False), nb.Code) == is_code
