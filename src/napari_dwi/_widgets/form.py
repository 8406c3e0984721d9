"""Controls for an `Options` class, made from its description."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QLineEdit,
    QSpinBox,
    QWidget,
)
from superqt import QLabeledDoubleSlider, QLabeledSlider

from napari_dwi._core.options import Options, Spec, as_text, specs

_AUTO = "auto"
_STEPS = {"regularisation": 0.001, "degree": 2, "seeds": 100}


class Form(QWidget):
    """Rows for the fields ``names``. It emits the name and the value of what the user changes."""

    edited = Signal(str, object)

    def __init__(
        self, kind: type[Options], names: Iterable[str], lists: Collection[str] = ()
    ) -> None:
        """The fields in ``lists`` get a list whose entries `offer` sets."""
        super().__init__()
        self._options = kind()
        known = {spec.name: spec for spec in specs(kind)}
        self._specs = [known[name] for name in names]
        self.controls: dict[str, Any] = {}
        self._rows = rows(self)
        for spec in self._specs:
            control = self._control(spec, spec.name in lists)
            unit = f" In {spec.unit}." if spec.unit and "×" not in spec.unit else ""
            add_row(self._rows, spec.label, control, spec.help + unit)
            self.controls[spec.name] = control
        self.set(self._options)

    def set(self, options: Options) -> None:
        self._options = options
        for spec in self._specs:
            control, value = self.controls[spec.name], getattr(options, spec.name)
            control.blockSignals(True)
            if isinstance(control, QComboBox):
                entries = [control.itemData(row) for row in range(control.count())]
                control.setCurrentIndex(entries.index(value) if value in entries else 0)
            elif isinstance(control, QCheckBox):
                control.setChecked(value)
            elif not isinstance(control, QLineEdit):
                if control.value() != (value := control.minimum() if value is None else value):
                    control.setValue(value)
            elif not control.isModified():
                control.setText("" if value is None else as_text(value))
            control.blockSignals(False)

    def offer(self, name: str, entries: dict[str, Any]) -> None:
        fill(self.controls[name], {_AUTO: None, **entries}, getattr(self._options, name))

    def show_row(self, name: str, visible: bool) -> None:
        self.controls[name].setVisible(visible)
        self._rows.labelForField(self.controls[name]).setVisible(visible)

    def _control(self, spec: Spec, listed: bool) -> Any:
        def change(value: Any) -> None:
            self.edited.emit(spec.name, value)

        if spec.choices or listed:
            entries = {_AUTO: None} if spec.default is None else {}
            return combo(change, entries | {str(choice): choice for choice in spec.choices})
        if spec.kind is bool:
            box = QCheckBox()
            box.toggled.connect(change)
            return box
        if spec.kind in (int, float):
            return _number(spec, change)
        line = QLineEdit(placeholderText=_AUTO if spec.name != "leave_out" else "none")

        def finish() -> None:
            line.setModified(False)
            change(line.text().strip() or spec.default)

        line.editingFinished.connect(finish)
        return line


def _number(spec: Spec, change: Callable[[Any], None]) -> Any:
    low, high = spec.between
    if not spec.expert and spec.default is not None and high <= 200:
        slider = (QLabeledSlider if spec.kind is int else QLabeledDoubleSlider)(
            Qt.Orientation.Horizontal
        )
        slider.setRange(low, high)
        slider.setSingleStep(1 if spec.kind is int else 0.05)
        slider.valueChanged.connect(lambda value: change(round(value, 2)))
        return slider
    box = QSpinBox() if spec.kind is int else QDoubleSpinBox()
    step = 0.05 if high <= 1 and spec.kind is float else _STEPS.get(spec.name, 1)
    if spec.kind is float:
        box.setDecimals(5 if step < 0.01 else 4 if 0 < low < 0.001 else 2)
    box.setKeyboardTracking(False)
    box.setSuffix(f" {spec.unit}" if spec.unit else "")
    # One step below the range stands for "chosen from the scan".
    least = (0 if low > 0 and spec.kind is float else low - step) if spec.default is None else low
    box.setRange(least, min(high, 2**31 - 1) if math.isfinite(high) else 1e9)
    box.setSingleStep(step)
    if spec.default is None:
        box.setSpecialValueText(_AUTO)
    box.valueChanged.connect(lambda value: change(None if value < low else value))
    return box


def rows(parent: QWidget | None = None) -> QFormLayout:
    layout = QFormLayout(parent) if parent is not None else QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def add_row(layout: QFormLayout, label: str, control: QWidget, tip: str) -> None:
    layout.addRow(label, control)
    layout.labelForField(control).setMinimumWidth(96)
    for widget in (control, layout.labelForField(control)):
        widget.setToolTip(tip)
    control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    control.installEventFilter(_WheelGuard(control))


def combo(change: Callable[[Any], None], entries: dict[str, Any] | None = None) -> QComboBox:
    box = QComboBox()
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    fill(box, entries or {}, None)
    box.currentIndexChanged.connect(lambda row: change(box.itemData(row)))
    return box


def fill(box: QComboBox, entries: dict[str, Any], current: Any) -> None:
    """Set a list's entries, whose values must be plain, without reporting a change."""
    box.blockSignals(True)
    if [(box.itemText(n), box.itemData(n)) for n in range(box.count())] != list(entries.items()):
        box.clear()
        for text, value in entries.items():
            box.addItem(text, value)
    values = list(entries.values())
    box.setCurrentIndex(values.index(current) if current in values else 0)
    box.blockSignals(False)


def basic(kind: type[Options]) -> list[str]:
    return [spec.name for spec in specs(kind) if not spec.expert]


def expert(kind: type[Options]) -> list[str]:
    return [spec.name for spec in specs(kind) if spec.expert]


class _WheelGuard(QObject):
    """Scrolling the panel must not change the option that passes under the pointer."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False
