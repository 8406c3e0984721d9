"""Controls for an `Options` class, made from its description."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import FloatSlider, FloatSpinBox, LineEdit, create_widget
from magicgui.widgets.bases import ValuedContainerWidget
from psygnal import Signal
from qtpy.QtWidgets import QAbstractSpinBox

from napari_dwi._core.options import Options, Spec, as_text, specs

from .parts import Choice, Column, field

_AUTO = "auto"
_STEPS = {
    "regularisation": 0.001,
    "degree": 2,
    "seeds": 100,
    "max_b": 100,
    "drawn": 500,
    "width": 0.1,
}
_FINE_STEP, _PIXELS_STEP = 0.05, 100
# An option with no more room than this, that most users will try, gets a slider.
_LONGEST_SLIDER = 200
_LARGEST_INT = 2**31 - 1
_READOUT_STYLE = "background: transparent; border: 0; padding: 0; min-width: 36px; max-width: 36px"


class AutoNumber(ValuedContainerWidget):
    """A number, or None for "chosen from the scan", which lies one step below the range."""

    def __init__(self, box: Any, lowest: float) -> None:
        self.box, self._lowest = box, lowest
        box.native.setSpecialValueText(_AUTO)
        super().__init__(widgets=[box], labels=False, layout="horizontal", nullable=True)
        self.margins = (0, 0, 0, 0)
        box.changed.connect(lambda: self.changed.emit(self.value))

    def get_value(self) -> float | None:
        return None if self.box.value < self._lowest else self.box.value

    def set_value(self, value: float | None) -> None:
        self.box.value = self.box.min if value is None else value


class Words(ValuedContainerWidget):
    """Text, or numbers with commas between them. It reports once the user has finished typing."""

    def __init__(self, default: Any, placeholder: str) -> None:
        self.line = LineEdit(value="" if default is None else as_text(default))
        self._default = default
        self.line.native.setPlaceholderText(placeholder)
        super().__init__(widgets=[self.line], labels=False, layout="horizontal", nullable=True)
        self.margins = (0, 0, 0, 0)
        self.line.native.editingFinished.connect(self._finish)

    def get_value(self) -> Any:
        """The options class turns the text into numbers, and says what is wrong with it."""
        return self.line.value.strip() or self._default

    def set_value(self, value: Any) -> None:
        if not self.line.native.isModified():
            self.line.value = "" if value is None else as_text(value)
            self.changed.emit(self.value)

    def _finish(self) -> None:
        self.line.native.setModified(False)
        self.changed.emit(self.value)


class Form(Column):
    """A row for each of some options of one class."""

    # The name and the value of what the user has changed.
    edited = Signal(str, object)

    def __init__(
        self, kind: type[Options], names: Iterable[str], lists: Collection[str] = ()
    ) -> None:
        """The options in ``lists`` get a list whose entries `offer` sets."""
        super().__init__(spacing=4)
        self.kind, self._options = kind, kind()
        known = {spec.name: spec for spec in specs(kind)}
        self._specs = [known[name] for name in names]
        self.controls: dict[str, Any] = {}
        self.rows: dict[str, Any] = {}
        for spec in self._specs:
            control = Choice() if spec.name in lists else _control(spec)
            control.changed.connect(partial(self._report, spec))
            self.controls[spec.name] = control
            self.rows[spec.name] = field(spec.label, control, spec.full_help)
            self.append(self.rows[spec.name])
        self.show_options(self._options, {})

    def show_options(self, options: Options, unused: Mapping[str, str]) -> None:
        """An option in ``unused`` is greyed, unless the user has set it and may want to undo it."""
        self._options = options
        for spec in self._specs:
            control, value = self.controls[spec.name], getattr(options, spec.name)
            with control.changed.blocked():
                if isinstance(control, Choice):
                    control.select(value)
                elif control.value != value:
                    control.value = value
            row, reason = self.rows[spec.name], unused.get(spec.name)
            row.enabled = reason is None or value != spec.default
            row.tooltip = spec.full_help if reason is None else f"No effect, since {reason}."

    def offer(self, name: str, entries: Mapping[str, Any]) -> None:
        self.controls[name].offer({_AUTO: None, **entries}, getattr(self._options, name))

    def _report(self, spec: Spec, value: Any) -> None:
        if isinstance(value, float) and spec.kind is int:
            value = round(value)
        elif isinstance(self.controls[spec.name], FloatSlider):
            value = round(value, 2)
        self.edited.emit(spec.name, value)


def basic_options(kind: type[Options]) -> list[str]:
    return [spec.name for spec in specs(kind) if not spec.expert]


def expert_options(kind: type[Options]) -> list[str]:
    return [spec.name for spec in specs(kind) if spec.expert]


def _control(spec: Spec) -> Any:
    if spec.choices:
        automatic = {_AUTO: None} if spec.default is None else {}
        return Choice(automatic | {str(choice): choice for choice in spec.choices})
    if spec.kind is bool:
        return create_widget(spec.default, bool)
    if spec.kind not in (int, float):
        return Words(spec.default, "none" if spec.name == "leave_out" else _AUTO)
    low, high = spec.between
    if not spec.expert and spec.default is not None and high <= _LONGEST_SLIDER:
        return _slider(spec)
    step = _FINE_STEP if high <= 1 and spec.kind is float else _STEPS.get(spec.name, 1)
    if spec.unit == "px":
        step = _PIXELS_STEP
    if spec.default is not None:
        return number_box(spec.kind, low, high, step, spec.unit)
    below = 0 if low > 0 and spec.kind is float else low - step
    return AutoNumber(number_box(spec.kind, below, high, step, spec.unit, finest=low), low)


def _slider(spec: Spec) -> Any:
    low, high = spec.between
    kind, step = ("Slider", 1) if spec.kind is int else ("FloatSlider", _FINE_STEP)
    options = {"min": low, "max": high, "step": step}
    slider = create_widget(spec.default, widget_type=kind, options=options)
    # napari's style would give the number as much room as the slider.
    slider.native.findChild(QAbstractSpinBox).setStyleSheet(_READOUT_STYLE)
    return slider


def number_box(
    kind: type, low: float, high: float, step: float, unit: str = "", finest: float | None = None
) -> Any:
    """A spin box that reports a number once it has been typed in full."""
    # Also for whole numbers, since magicgui's own box for those shows no unit and no "auto".
    box = FloatSpinBox(step=step)
    smallest = min(step, (low if finest is None else finest) or step)
    if kind is int or step >= 100:
        box.native.setDecimals(0)
    else:
        box.native.setDecimals(5 if smallest < 0.01 else 2)
    box.min, box.max = low, min(high, _LARGEST_INT)
    box.native.setKeyboardTracking(False)
    box.native.setSuffix(f" {unit}" if unit else "")
    return box
