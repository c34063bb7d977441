"""Files that pass their checksums, or have none, and still make no sense."""

import json

import numpy as np
import pytest
import safetensors.numpy
import stim
import torch
from helpers import H3, ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import neuralbp as nb
from neuralbp.decoder.file import to_bytes
from neuralbp.engines.sections import Section

ORIGINAL = (ROOT / "tests/data/v1.safetensors").read_bytes()
ODD_VALUES = [None, -1, 0, 0.5, 10**400, float("nan"), "x", [], [[1]], {"checks": [1, 1]}]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file"


def parts(file=ORIGINAL):
    outer = json.loads(file[8 : 8 + int.from_bytes(file[:8], "little")])
    return json.loads(outer["__metadata__"]["neuralbp"]), safetensors.numpy.load(file)


def load(path, header, tensors):
    signed = {k: v for k, v in header.items() if k not in ("checksum", "version", "provenance")}
    metadata = {"neuralbp": json.dumps(header | {"checksum": Section(signed, tensors).digest})}
    path.write_bytes(safetensors.numpy.save(tensors, metadata=metadata))
    return nb.Decoder.load(path)


@given(st.data())
def test_any_decoder_file_decodes_or_is_refused(path, data):
    header, tensors = parts()
    name = data.draw(st.sampled_from(sorted([*header, *tensors])))
    if name in header:
        header[name] = data.draw(st.sampled_from(ODD_VALUES))
    else:
        tensors[name] = tensors[name].astype(np.float64)
        tensors[name].flat[data.draw(st.sampled_from([0, -1]))] = data.draw(st.integers(-1, 99))
    try:
        decoder = load(path, header, tensors)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert decoder.decode([1, 0, 0, 0]).correction.shape == (5,)


@pytest.fixture(scope="module", params=[{}, {"window": 3, "commit": 1}], ids=["whole", "windows"])
def with_effort(request):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=5, after_clifford_depolarization=0.01
    )
    return to_bytes(nb.Decoder.from_circuit(circuit, effort="fast", **request.param)._spec)


@given(data=st.data())
def test_any_file_with_an_effort_decodes_or_is_refused(path, with_effort, data):
    header, tensors = parts(with_effort)
    groups = [header, header["search"], header.get("windows", {})]
    settings = {name: group for group in groups for name in group}
    name = data.draw(st.sampled_from(sorted([*settings, *tensors])))
    if name in tensors:
        tensors[name] = tensors[name].copy()
        tensors[name].flat[data.draw(st.sampled_from([0, -1]))] = data.draw(st.integers(0, 99))
    else:
        settings[name][name] = data.draw(st.sampled_from(ODD_VALUES))
    try:
        decoder = load(path, header, tensors)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert 0 <= decoder.decode(np.ones(decoder._engine.spec.sizes[0])).confidence <= 1


def test_a_prior_above_one_is_refused_on_loading(path):
    header, tensors = parts()
    tensors["channel"] = np.array([[0.3] * 3] + [[0.0] * 3] * 4)
    with pytest.raises(ValueError, match="above 1"):
        load(path, header | {"error_rate": 0.18, "prior_rate": 0.5}, tensors)


def test_pointers_that_return_to_zero(path):
    header, tensors = parts()
    tensors["checks.indptr"] = np.uint8([0, 4, 8, 12, 0])
    with pytest.raises(ValueError, match="pointers decrease"):
        load(path, header, tensors)


@pytest.mark.parametrize(
    "change",
    [{"indptr": [0, 4, 0]}, {"format": 3}, {"shape": [np.inf, 3]}, {"indices": [0, 1, 1, 9]}],
)
def test_sparse_archives(path, change):
    matrix = sparse.csr_array(H3)
    names = ["format", "shape", "data", "indices", "indptr"]
    arrays = {name: getattr(matrix, name) for name in names}
    np.savez(f"{path}.npz", **arrays | change)
    with pytest.raises(ValueError, match="file.npz: "):
        nb.read_matrix(f"{path}.npz")


@pytest.mark.parametrize(
    "tensor",
    [torch.zeros(9, dtype=torch.bfloat16), torch.zeros(1, dtype=torch.uint8).expand(2**40)],
)
def test_checkpoints_with_another_tensor(path, tensor):
    torch.save({"neuralbp": {"version": 1, "decoder": tensor}}, path)
    with pytest.raises(ValueError, match="no neuralbp decoder"):
        nb.Decoder.load(path)
