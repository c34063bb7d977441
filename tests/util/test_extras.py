import sys
import tomllib

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

from neuralbp._util import extras


@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("linux", "aarch64", False),
        ("darwin", "x86_64", False),
        ("win32", "AMD64", False),
    ],
)
def test_peers_without_a_wheel_are_left_out_and_say_so(monkeypatch, system, machine, has_wheels):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    here = {"sys_platform": system, "platform_machine": machine, "python_version": "3.11"}
    peers = map(Requirement, project["optional-dependencies"]["peers"])
    names = {peer.name for peer in peers if not peer.marker or peer.marker.evaluate(here)}
    assert ("tesseract-decoder" in names) == has_wheels
    assert ("relay-bp" in names) == (has_wheels and system == "linux")
    with monkeypatch.context() as patch, pytest.raises(extras.MissingExtraError) as caught:
        patch.setitem(sys.modules, "tesseract_decoder", None)
        patch.setattr(sys, "platform", system)
        patch.setattr(extras.platform, "machine", lambda: machine)
        extras.require_extra("tesseract_decoder", "peers")
    assert ("pip install" in str(caught.value)) == has_wheels
