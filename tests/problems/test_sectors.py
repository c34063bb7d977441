import numpy as np
import pytest
import stim
from scipy import sparse

from neuralbp.io.circuits.error_model import matrices_of
from neuralbp.problems.sectors import find_sectors

NOISE = {
    "after_clifford_depolarization": 1e-3,
    "before_round_data_depolarization": 1e-3,
    "before_measure_flip_probability": 1e-3,
    "after_reset_flip_probability": 1e-3,
}


def surface(distance, rounds, task="rotated_memory_z"):
    """The checks of stim's surface code, and each detector's basis as told by its position."""
    circuit = stim.Circuit.generated(
        f"surface_code:{task}", distance=distance, rounds=rounds, **NOISE
    )
    x, y, _ = np.array(list(circuit.get_detector_coordinates().values()), int).T
    basis = (x if task.startswith("unrotated") else (x + y) // 2) % 2
    return matrices_of(circuit)[0], basis ^ basis[0]


@pytest.mark.parametrize("task", ["rotated_memory_z", "rotated_memory_x", "unrotated_memory_z"])
@pytest.mark.parametrize(("distance", "rounds"), [(3, 2), (3, 3), (3, 40), (4, 4), (5, 5)])
def test_the_sectors_are_the_bases(task, distance, rounds):
    checks, basis = surface(distance, rounds, task)
    sectors = find_sectors(checks)
    assert sectors.dtype == np.uint8
    assert sectors.tolist() == basis.tolist()


@pytest.mark.parametrize("distance", [3, 5])
def test_order_repeats_and_stored_zeros_do_not_matter(distance):
    checks, basis = surface(distance, 3)
    random = np.random.default_rng(0)
    rows = random.permutation(len(basis))
    shuffled = sparse.hstack([checks, checks, checks], format="csr")[rows]
    shuffled.data[shuffled.indices < checks.shape[1]] = 0
    stored = shuffled.nnz
    assert find_sectors(shuffled).tolist() == (basis[rows] ^ basis[rows[0]]).tolist()
    assert shuffled.nnz == stored


def test_each_patch_is_split_on_its_own():
    (small, small_basis), (large, large_basis) = surface(3, 3), surface(5, 4)
    one_basis, unused = large[large_basis == 0], sparse.csr_array((2, 1), dtype=np.uint8)
    checks = sparse.block_diag([large, one_basis, small, unused, large], format="csr")
    expected = [*large_basis, *[0] * one_basis.shape[0], *small_basis, 0, 0, *large_basis]
    assert find_sectors(checks).tolist() == expected


@pytest.mark.parametrize(("start", "stop"), [(0, 84), (36, 132), (108, 192)])
def test_a_window_of_rounds(start, stop):
    checks, basis = surface(5, 8)
    window = checks[start:stop][:, checks[:start].sum(axis=0) == 0]
    assert find_sectors(window).tolist() == (basis[start:stop] ^ basis[start]).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_a_few_columns_across_the_bases_do_not_join_them(seed):
    checks, basis = surface(5, 5)
    random = np.random.default_rng(seed)
    extra = np.zeros((len(basis), 6), np.uint8)
    for column in extra.T:
        for sector in (0, 1):
            column[random.choice(np.flatnonzero(basis == sector), 2, replace=False)] = 1
    assert find_sectors(sparse.hstack([checks, extra], format="csr")).tolist() == basis.tolist()


def test_a_model_that_lacks_some_parts_of_its_pairs():
    """Models fitted to a device drop the faults whose fitted probability is not positive."""
    checks, basis = surface(5, 5)
    pure = np.flatnonzero((checks.sum(axis=0) == 2) & (basis @ checks == 2))
    kept = np.setdiff1d(np.arange(checks.shape[1]), pure[::20])
    # A corner detector may change sides, if that mends a spanning column.
    assert (find_sectors(checks[:, kept]) != basis).sum() <= 1


@pytest.mark.parametrize("distance", [3, 5])
def test_one_basis_is_one_sector(distance):
    checks, basis = surface(distance, 5)
    assert not find_sectors(checks[basis == 0]).any()
    assert not find_sectors(checks[basis == 1]).any()


@pytest.mark.parametrize("task", ["repetition_code:memory", "color_code:memory_xyz"])
@pytest.mark.parametrize("distance", [3, 5])
def test_one_sector_where_no_split_pays(task, distance):
    circuit = stim.Circuit.generated(task, distance=distance, rounds=10, **NOISE)
    assert not find_sectors(matrices_of(circuit)[0]).any()


@pytest.mark.parametrize("dense", [np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((3, 2)), np.eye(3)])
def test_models_with_nothing_to_split(dense):
    sectors = find_sectors(sparse.csr_array(dense))
    assert sectors.dtype == np.uint8
    assert sectors.tolist() == [0] * len(dense)
