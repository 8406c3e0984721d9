"""The Correct panel's own names for the steps and the flags of a correction."""

import re

STEP_NAMES = {
    "gibbs": ("Ringing", "Remove Gibbs ringing beside sharp edges."),
    "motion": ("Motion", "Bring each volume to the first b=0 image, and turn its direction."),
    "eddy": ("Eddy", "Undo the stretch and shear that eddy currents cause."),
    "outliers": ("Dropouts", "Replace slices that lost their signal."),
    "distortion": ("Distortion", "Undo distortion, from a scan with the opposite phase encoding."),
}
_CONTROLS = {
    "--reverse": "“Reverse”",
    "--phase-encoding": "“Phase encoding”",
    "--slice-axis": "“Slice axis” under Expert",
    "gibbs": "ringing",
    "outliers": "dropouts",
}


def in_panel_words(text: str) -> str:
    """A message of the command, with the names that the panel shows."""
    pattern = "|".join(rf"(?<!\S){word}(?=[.,;]?(\s|$))" for word in _CONTROLS)
    return re.sub(pattern, lambda found: _CONTROLS[found[0]], text)
