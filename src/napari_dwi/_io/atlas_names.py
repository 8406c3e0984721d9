"""Plain names and sides for the bundles of an atlas."""

import re

from napari_dwi._core.atlas import AtlasBundle, Side

_SIDES: dict[str, Side] = {
    "l": "left",
    "lh": "left",
    "left": "left",
    "r": "right",
    "rh": "right",
    "right": "right",
}
_SYSTEMS = {
    "Association": "Association",
    "ProjectionBasalGanglia": "Projection, thalamus and basal ganglia",
    "ProjectionBrainstem": "Projection, brainstem",
    "Commissure": "Commissures",
    "Cerebellum": "Cerebellum",
    "CranialNerve": "Cranial nerves",
}
# Where splitting Yeh's name into words does not give the usual one.
_KINDS = {
    "cingulum, superior longitudinal fasciculus 1": "superior longitudinal fasciculus I",
    "superior longitudinal fasciculus, 2": "superior longitudinal fasciculus II",
    "superior longitudinal fasciculus, 3": "superior longitudinal fasciculus III",
    "inferior fronto occipital fasciculus": "inferior fronto-occipital fasciculus",
    "hippocampus alveus": "alveus of the hippocampus",
    "dentatorubrothalamic tract-lr": "dentatorubrothalamic tract, crossing (lr)",
    "dentatorubrothalamic tract-rl": "dentatorubrothalamic tract, crossing (rl)",
    "non decussating dentatorubrothalamic tract": "dentatorubrothalamic tract, uncrossed",
    "cerebellum": "cerebellar hemisphere",
    "cnii": "optic nerve (II)",
    "cniii": "oculomotor nerve (III)",
    "cnv": "trigeminal nerve (V)",
    "cnvii": "facial nerve (VII)",
    "cnviii": "vestibulocochlear nerve (VIII)",
}
# The large bundles that a clinical scan shows, with their usual abbreviations.
_MAJOR = {
    "arcuate fasciculus": "AF",
    "cingulum, frontal parietal": "",
    "cingulum, parahippocampal": "",
    "frontal aslant tract": "FAT",
    "inferior fronto-occipital fasciculus": "IFOF",
    "inferior longitudinal fasciculus": "ILF",
    "superior longitudinal fasciculus II": "SLF",
    "superior longitudinal fasciculus III": "SLF",
    "uncinate fasciculus": "UF",
    "thalamic radiation, anterior": "ATR",
    "optic radiation": "OR",
    "corticospinal tract": "CST pyramidal",
    "corpus callosum, forceps minor": "CC",
    "corpus callosum, body": "CC",
    "corpus callosum, forceps major": "CC",
}
_ABBREVIATIONS = _MAJOR | {
    "superior longitudinal fasciculus I": "SLF",
    "middle longitudinal fasciculus": "MdLF",
    "vertical occipital fasciculus": "VOF",
    "corpus callosum, tapetum": "CC",
    "inferior cerebellar peduncle": "ICP",
    "middle cerebellar peduncle": "MCP",
    "superior cerebellar peduncle": "SCP",
}


def from_yeh(name: str) -> AtlasBundle:
    """Of a name such as Association_CingulumL_FrontalParietal: system, bundle and side, part."""
    system, _, rest = name.partition("_")
    if system not in _SYSTEMS:
        return from_any(name)
    whole, *parts = rest.split("_")
    side = None
    if whole.endswith(("L", "R")):
        whole, side = whole[:-1], _SIDES[whole[-1].lower()]
    kind = ", ".join(map(_spaced, (whole, *parts))).lower()
    kind = _KINDS.get(kind, kind)
    abbreviation = _ABBREVIATIONS.get(kind, "")
    return AtlasBundle(name, kind, side, _SYSTEMS[system], abbreviation, kind in _MAJOR)


def from_any(name: str) -> AtlasBundle:
    """A word left, right, L, R, lh or rh gives the side, unless there are several."""
    words = re.split(r"[\s_.-]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).strip())
    sides = [word for word in words if word.lower() in _SIDES]
    if len(sides) != 1 or len(words) == 1:
        return AtlasBundle(name, name)
    words.remove(sides[0])
    return AtlasBundle(name, " ".join(words), _SIDES[sides[0].lower()])


def _spaced(joined: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", joined)
