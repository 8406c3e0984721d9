"""Trace image, ADC and 3DAC: arithmetic on images, with no tensor.

After Nakada, "Diffusion Tensor and Diffusion Weighted Imaging: Pictorial Mathematics".
"""

from .pictorial import (
    adc,
    colour_3dac,
    lacks_3dac,
    lacks_adc,
    lacks_trace,
    remark_on_3dac,
    remark_on_adc,
    trace_image,
)

__all__ = [
    "adc",
    "colour_3dac",
    "lacks_3dac",
    "lacks_adc",
    "lacks_trace",
    "remark_on_3dac",
    "remark_on_adc",
    "trace_image",
]
