"""The declaration of diffusion textures."""

from collections.abc import Sequence
from dataclasses import replace

from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method, Output, Product
from napari_dwi._methods.tensor import remark_on_fit, unused_fit_options, why_no_fit

from .options import TextureOptions
from .volume import compute_texture, preview_texture

_SPARSE, _LEAST_FA_OF_A_STRAND = 0.007, 0.33


def _compute(scan: Scan, options: TextureOptions, names: Sequence[str]) -> dict[str, Product]:
    texture, preview = compute_texture(scan, options), preview_texture(scan, options)
    strands, remark = compute_texture(scan, _sparse(options)), remark_on_fit(scan, options)
    return {"texture": Product(texture, remark, preview=preview, strands=strands)}


def _sparse(options: TextureOptions) -> TextureOptions:
    """In 3D, noise in every voxel is a blur, and strands of one grey merge."""
    colour = "direction" if options.colour == "grey" else options.colour
    options = replace(options, colour=colour, even_contrast=True)
    if options.density < 1:
        return options
    return replace(options, density=_SPARSE, min_fa=max(options.min_fa, _LEAST_FA_OF_A_STRAND))


def _why_unavailable(scan: Scan, options: TextureOptions, name: str) -> str | None:
    return why_no_fit(scan, options)


def _unused_options(scan: Scan, options: TextureOptions) -> dict[str, str]:
    unused = unused_fit_options(scan, options)
    if scan.is_tensor:
        unused["min_signal"] = "a fitted tensor has no b=0 image"
    if options.method == "lic":
        unused |= dict.fromkeys(("weights", "by_shape"), "lic follows V1 alone")
    elif not any(options.weights[1:]):
        unused["by_shape"] = "λ2 and λ3 have no weight"
    return unused


TEXTURE_METHOD = Method(
    name="texture",
    title="Texture",
    summary="Write a diffusion texture, on a grid that is finer than the scan's.",
    options=TextureOptions,
    outputs=(Output("texture", "Texture", "Noise, smeared along the fibres", kind="texture"),),
    compute=_compute,
    why_unavailable=_why_unavailable,
    unused_options=_unused_options,
)
