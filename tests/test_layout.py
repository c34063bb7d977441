"""The shape of the package. `.importlinter` holds the direction of its imports."""

import inspect
import shutil

from helpers import ROOT, python

import neuralbp as nb
from neuralbp.bp.options import DecoderOptions, configure
from neuralbp.bp.weight_kinds import KINDS, WeightOptions

PACKAGE = ROOT / "neuralbp"


def test_the_typed_options_are_those_that_work():
    assert list(WeightOptions.__annotations__) == list(KINDS)
    parameters = inspect.signature(configure).parameters.values()
    keywords = {each.name for each in parameters if each.kind == each.KEYWORD_ONLY}
    assert DecoderOptions.__annotations__.keys() == keywords | KINDS.keys()


NEW_WEIGHT = """KINDS["echo"] = Kind(
    "η", 0.0, True, False, lambda w: w["echo"], (-1.0, 1.0), late_steps=(0,) * 6 + (1,), since=99
)
"""
WITH_NEW_WEIGHT = """
import dataclasses, sys
sys.path.insert(0, {root!r})
import neuralbp as nb
from neuralbp.config.common import DecoderSettings
from neuralbp.config.training import LearnSettings
from neuralbp.evaluation.baselines import joint, space
from neuralbp.decoder.file import from_bytes, to_bytes
from neuralbp.training.bp import late_iterations

old = nb.Decoder.pretrained("toric8-serial-32")
assert old.weights[0]["echo"] == 0 and old._spec.version == 1
new = nb.Decoder.from_check_matrix([[1, 1]], error_rate=0.1, echo=[[0.5, 0.25]])
assert from_bytes(to_bytes(new._spec)).legs[0].weights["echo"].tolist() == [[0.5, 0.25]]
assert new._spec.version == 99
assert "echo" in {{field.name for field in dataclasses.fields(DecoderSettings)}}
assert LearnSettings().echo == "fixed" and "echo" not in LearnSettings().in_use()
assert "echo" in space._RANGES and any("echo" in step for step in joint._STEPS)
assert len(late_iterations._DIRECTIONS["alpha_c"]) == 7
print(old.fingerprint)
"""


def test_declaring_a_weight_gives_it_an_option_config_keys_searches_and_a_file_entry(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "neuralbp", ignore=shutil.ignore_patterns("__pycache__"))
    kinds = tmp_path / "neuralbp" / "bp" / "weight_kinds.py"
    source = kinds.read_text().replace("class WeightOptions", NEW_WEIGHT + "class WeightOptions")
    kinds.write_text(source.replace("INHIBITION = range", "INHIBITION, ECHO = range"))
    fingerprint = python(WITH_NEW_WEIGHT.format(root=str(tmp_path))).strip()
    assert fingerprint == nb.Decoder.pretrained("toric8-serial-32").fingerprint
