"""Choose one of the scans that a folder holds."""

from pathlib import Path

from napari_dwi._core.errors import Ambiguous


def choose(path: Path, descriptions: dict[str, str], wanted: str | None) -> str:
    """The key that ``wanted`` is, or is the only one to contain, in itself or its description."""
    if wanted in descriptions:
        return str(wanted)
    labels = {key: f"{key} ({text})" if text else key for key, text in descriptions.items()}
    if wanted is None:
        fitting = list(labels)
    elif wanted.isdigit() and all(key[:1].isdigit() for key in labels):
        fitting = [
            key for key in labels if key.startswith(wanted) and not key[len(wanted)].isdigit()
        ]
    else:
        fitting = [key for key, label in labels.items() if wanted.lower() in label.lower()]
    if len(fitting) == 1:
        return fitting[0]
    shown = [labels[key] for key in fitting or labels]
    cause = "holds several scans" if fitting else f"has no series {wanted!r}"
    listed = ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if len(shown) > 12 else "")
    raise Ambiguous(
        f"{path} {cause}; choose with --series from: {listed}.",
        {labels[key]: {"series": key} for key in fitting or labels},
    )
