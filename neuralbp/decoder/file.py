"""The frozen decoder file: safetensors with a JSON header, as `docs/formats.md` specifies."""

import json
from typing import Any

import safetensors.numpy
from safetensors import SafetensorError

from neuralbp.bp.options import BPTemplate
from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.engines.protocols import Spec, Template
from neuralbp.engines.sections import Section
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.io.versions import require_version
from neuralbp.search.led import LedSpec
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.spec import WindowSpec

VERSION = max(SearchSpec.version, *(kind.since for kind in KINDS.values()))
_DAMAGE = (
    LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, json.JSONDecodeError,
)  # fmt: skip


def to_bytes(spec: Spec) -> bytes:
    section = spec.section()
    seal = {"checksum": section.digest, "version": spec.version, "provenance": spec.provenance}
    header = json.dumps(section.header | seal)
    return safetensors.numpy.save(section.tensors, metadata={"neuralbp": header})


def _template_in(section: Section) -> Template:
    return (SearchSpec.read_template if "search" in section.header else BPTemplate.read)(section)


def _spec_in(section: Section, provenance: dict[str, Any]) -> Spec:
    if "windows" in section.header:
        return WindowSpec.read(section, provenance, _template_in)
    if "effort" in section.header:
        return LedSpec.read(section, provenance)
    if "hardware" in section.header:
        return HardwareSpec.read(section, provenance)
    return (SearchSpec.read if "search" in section.header else BPSpec.read)(section, provenance)


def from_bytes(data: bytes) -> Spec:
    damaged = "Copy the file again, or freeze the decoder again from its checkpoint."
    try:
        tensors = safetensors.numpy.load(data)
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__")
    except (SafetensorError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"this is truncated or no safetensors file ({error}). {damaged}") from None
    if "neuralbp" not in (metadata or {}):
        raise ValueError("this safetensors file holds no neuralbp decoder. Use Decoder.save's.")
    try:
        header = json.loads(metadata["neuralbp"])
        require_version(header.pop("version"), VERSION, "decoder")
        provenance = dict(header.pop("provenance"))
        if header.pop("checksum") != Section(header, tensors).digest:
            raise ValueError(f"the contents do not match their checksum. {damaged}")
        return _spec_in(Section(header, tensors), provenance)
    except _DAMAGE as error:
        raise ValueError(f"the decoder is damaged ({error!r}). {damaged}") from None
