"""The search's weights and settings are stored by name, so adding one keeps older files working."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_same, python

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.sections import Section
from neuralbp.search import section
from neuralbp.search.policy import LEG_WEIGHTS, Scalar
from neuralbp.search.spec import SearchSpec

DATA = ROOT / "tests" / "data"
EXPECTED = json.loads((DATA / "v5.json").read_text())
SPEC = engine_of(nb.Decoder.load(DATA / "v5.safetensors")).spec

DECLARATIONS = {
    "policy.py": (
        "class Sites",
        'LEG_WEIGHTS["echo"] = Scalar(0.5, 0.5, 0.0, 2.0, 0.1, absent=1.0)\n'
        'SITE_WEIGHTS["shade"] = 0.1\n',
    ),
    "features.py": ("class Features", 'SITE_FEATURES["girth"] = (0.0, 1.0)\n'),
    "judge.py": ("class SearchJudge", 'FEATURES = ("hunch", *FEATURES)\n'),
    "spec.py": ("    provenance: dict[str, Any] =", "    restarts: int = 3\n"),
}
WITH_DECLARATIONS = """
import dataclasses, pickle, sys
sys.path.insert(0, {root!r})
import numpy as np
import neuralbp as nb
from neuralbp.decoder.file import from_bytes, to_bytes

before, pickled = pickle.load(open({before!r}, "rb"))
for spec in (nb.Decoder.load({v5!r})._spec, from_bytes(before["v6"]), pickled):
    assert spec.restarts == 3 and spec.fingerprint == before["fingerprint"]
    weights = spec.policy.at(np.arange(40), np.arange(40))
    assert (weights.pop("echo") == 1).all() and weights.keys() == before["weights"].keys()
    assert all((weights[name] == before["weights"][name]).all() for name in weights)
    assert (spec.policy.site == np.pad(before["site"], (0, 1))).all()
    assert (spec.judge.hidden == np.pad(before["hidden"], [(1, 0), (0, 0)])).all()

hidden = spec.judge.hidden.copy()
hidden[0] = 0.25
changed = [
    dataclasses.replace(spec, restarts=4),
    dataclasses.replace(spec, policy=spec.policy.with_fixed("echo", 0.5)),
    dataclasses.replace(spec, policy=spec.policy.with_fixed("shade", 0.5)),
    dataclasses.replace(spec, judge=spec.judge._replace(hidden=hidden)),
]
assert len({{each.fingerprint for each in [spec, *changed]}}) == 5
for each in changed:
    for copy in (from_bytes(to_bytes(each)), pickle.loads(pickle.dumps(each))):
        assert copy.fingerprint == each.fingerprint
print(nb.__file__)
"""


def test_one_declaration_adds_a_weight_a_feature_or_a_setting(tmp_path):
    package = tmp_path / "neuralbp"
    shutil.copytree(ROOT / "neuralbp", package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, (anchor, declaration) in DECLARATIONS.items():
        source = (path := package / "search" / name).read_text()
        assert source.count(anchor) == 1
        path.write_text(source.replace(anchor, declaration + anchor))
    nb.Decoder(SPEC).save(tmp_path / "v6")
    before = {
        "v6": (tmp_path / "v6").read_bytes(),
        "fingerprint": EXPECTED["fingerprint"],
        "weights": SPEC.policy.at(np.arange(40), np.arange(40)),
        "site": SPEC.policy.site,
        "hidden": SPEC.judge.hidden,
    }
    (tmp_path / "before").write_bytes(pickle.dumps((before, SPEC)))
    paths = {"root": tmp_path, "before": tmp_path / "before", "v5": DATA / "v5.safetensors"}
    printed = python(WITH_DECLARATIONS.format(**{name: str(x) for name, x in paths.items()}))
    assert printed.startswith(str(package))


def test_a_file_of_version_5_keeps_its_answers_beside_a_new_weight(monkeypatch):
    events = [list(map(int, shot)) for shot in EXPECTED["events"]]
    expected = nb.Decoder(SPEC).decode_batch(events)
    monkeypatch.setitem(LEG_WEIGHTS, "echo", Scalar(0.5, 0.5, 0.0, 2.0, 0.1, absent=1.0))
    monkeypatch.setattr(section, "_DECLARED", section._DECLARED._replace(leg=tuple(LEG_WEIGHTS)))
    decoder = nb.Decoder.load(DATA / "v5.safetensors")
    assert decoder.weights[0]["leg"][:, -1].tolist() == [1] * 4
    result = decoder.decode_batch(events)
    assert_same(result, expected)
    assert result.iterations.tolist() == EXPECTED["iterations"]


def test_every_setting_and_weight_changes_the_fingerprint():
    header, tensors = SPEC.section()
    others = {"effort": "fast", "threshold": 0.5, "solutions": 2}
    specs = [SPEC]
    for name, value in header["search"].items():
        other = not value if isinstance(value, bool) else others.get(name) or value + 1
        specs.append(replace(SPEC, **{name: other}))
    for name in section.weight_tensors(SPEC.policy, SPEC.judge):
        specs.append(SearchSpec.read(Section(header, tensors | {name: tensors[name] + 1}), {}))
    assert len({spec.fingerprint for spec in specs}) == len(specs) > 80


@pytest.mark.parametrize(
    ("settings", "weights", "message"),
    [
        ({"whim": 1}, {}, "no setting 'whim'. Upgrade"),
        ({}, {"policy.leg.whim": np.ones(4)}, "no search weight policy.leg.whim. Upgrade"),
        ({}, {"judge.input.whim": np.ones(4)}, "no search weight judge.input.whim. Upgrade"),
        ({}, {"policy.leg.noise": np.ones(1)}, r"policy.leg.noise have shape \(1,\), but need \(4"),
    ],
)
def test_what_this_release_cannot_honour_is_refused(settings, weights, message):
    header, tensors = SPEC.section()
    changed = Section(header | {"search": header["search"] | settings}, tensors | weights)
    with pytest.raises(ValueError, match=message):
        SearchSpec.read(changed, {})


def test_a_released_weight_has_no_default():
    tensors = section.weight_tensors(SPEC.policy, SPEC.judge)
    del tensors["policy.leg.noise"]
    with pytest.raises(KeyError, match="policy.leg.noise"):
        section.weights_in(tensors)
