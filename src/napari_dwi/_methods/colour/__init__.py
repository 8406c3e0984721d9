"""Trace image, ADC and 3DAC: arithmetic on images, with no tensor.

After Nakada, "Diffusion Tensor and Diffusion Weighted Imaging: Pictorial Mathematics".
"""

from .pictorial import (
    adc,
    colour_3dac,
    remark_on_3dac,
    remark_on_adc,
    trace_image,
    why_no_3dac,
    why_no_adc,
    why_no_trace,
)

__all__ = [
    "adc",
    "colour_3dac",
    "remark_on_3dac",
    "remark_on_adc",
    "trace_image",
    "why_no_3dac",
    "why_no_adc",
    "why_no_trace",
]
