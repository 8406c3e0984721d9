"""Choose one of the scans that a folder holds."""

from pathlib import Path

from napari_dwi._core.errors import Ambiguous

# What `series` is to join a folder's scans. It is never taken for part of a name.
ALL = "all"

_MOST_LISTED = 12


def choose(path: Path, descriptions: dict[str, str], wanted: str | None) -> str:
    """The key that ``wanted`` is, or is the only one to contain, in itself or its description."""
    if wanted in descriptions:
        return str(wanted)
    labels = {key: f"{key} ({text})" if text else key for key, text in descriptions.items()}
    fitting = _fitting(labels, wanted)
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        cause = "holds several scans"
    elif wanted == ALL:
        cause = "holds scans in different folders or formats, which join only if you name each"
    else:
        cause = f"has no series {wanted!r}"
    offered = fitting or list(labels)
    listed = ", ".join(labels[key] for key in offered[:_MOST_LISTED])
    if len(offered) > _MOST_LISTED:
        listed += f" and {len(offered) - _MOST_LISTED} more"
    raise Ambiguous(
        f"{path} {cause}; choose with --series from: {listed}.",
        {labels[key]: {"series": key} for key in offered},
    )


def _fitting(labels: dict[str, str], wanted: str | None) -> list[str]:
    if wanted is None:
        return list(labels)
    if wanted == ALL:
        return []
    names = [key for key in labels if key != ALL]
    if wanted.isdigit() and all(key[:1].isdigit() for key in names):
        # Series 1 is not series 12.
        return [key for key in names if key.startswith(wanted) and not key[len(wanted)].isdigit()]
    return [key for key in names if wanted.lower() in labels[key].lower()]
