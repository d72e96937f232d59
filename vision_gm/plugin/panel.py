"""What the widgets share: choosing a layer, work off the main thread, and its outcome in words."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import napari
from magicgui.widgets import ComboBox, Container, PushButton, Widget
from napari.layers import Layer
from napari.qt.threading import create_worker
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

import vision_gm as vg
from vision_gm.plugin.grid import LayerData

_NOT_DONE = "Not done: {}."


class Outcome(NamedTuple):
    words: str
    layers: Sequence[LayerData] = ()
    then: Callable[[], None] = lambda: None  # on the main thread, once the layers are added


class Cancelled(Exception):
    """Raised in the worker, at its next report."""


class Progress(QObject):
    """The worker's only line to the main thread."""

    reported = Signal(str, int, int)

    def __init__(self) -> None:
        super().__init__()
        self.cancelled = threading.Event()

    def report(self, step: str, done: int = 0, total: int = 0) -> None:
        """With no `total`, the bar only shows that work goes on."""
        if self.cancelled.is_set():
            raise Cancelled
        self.reported.emit(step, done, total)


class Undocking(QObject):
    """Calls `then` when napari takes the widget out of its dock, as the dock is closed."""

    def __init__(self, widget: QWidget, then: Callable[[], None]) -> None:
        super().__init__(widget)
        self._then = then
        widget.installEventFilter(self)

    def eventFilter(self, widget: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and widget.parent() is None:
            self._then()
        return False


@dataclass(frozen=True)
class Redraw:
    """Makes the viewer's OpenGL context current. napari 0.9 and 0.10 free a deleted layer in
    whichever one is, such as Qt's own or another window's, and with Mesa they then crash.
    """

    viewer: napari.Viewer = field(compare=False)  # All are equal, so a viewer connects only one.

    def __call__(self, event: Any) -> None:
        self.viewer.screenshot(flash=False)


Job = Callable[[Progress], Outcome]
"""It runs on another thread, so it must touch no layer and no widget."""


class LayerChoice(ComboBox):
    """Of the viewer's layers that suit. It holds their ids, which outlast a change of name."""

    def __init__(
        self, viewer: napari.Viewer, label: str, suits: Callable[[Layer], bool], none: str = ""
    ) -> None:
        def choices(_: Widget) -> list[tuple[str, Any]]:
            layers = [(layer.name, layer.unique_id) for layer in viewer.layers if suits(layer)]
            return [(none, ""), *layers] if none else layers

        self._viewer = viewer
        super().__init__(label=label, choices=choices)

    @property
    def layer(self) -> Layer | None:
        return layer_with_id(self._viewer, self.value)

    def required(self) -> Layer:
        if (layer := self.layer) is None:
            raise vg.InputError(f"choose a layer for '{self.label}'; open one if none is listed")
        return layer

    def choose(self, layer: Layer | None) -> None:
        self.value = "" if layer is None else layer.unique_id


class Panel(Container):
    """A form, a button that runs the subclass's `job`, and below them what came of it."""

    def __init__(self, viewer: napari.Viewer, form: Sequence[Widget], verb: str) -> None:
        self.viewer, self._progress = viewer, Progress()
        self.form = Container(widgets=form)
        self.run_button = PushButton(text=verb)
        self.cancel_button = PushButton(text="Cancel", enabled=False)
        buttons = Container(widgets=[self.run_button, self.cancel_button], layout="horizontal")
        super().__init__(widgets=[self.form, buttons], labels=False)
        self.form.margins = buttons.margins = (0, 0, 0, 0)
        self.bar, self.verdict = QProgressBar(visible=False), QPlainTextEdit(readOnly=True)
        for widget in self.bar, self.verdict:
            self.native.layout().addWidget(widget)
        self.run_button.clicked.connect(self._start)
        self.cancel_button.clicked.connect(self._cancel)
        self._is_open, self._undocking = True, Undocking(self.native, self._cancel)
        self.native.destroyed.connect(self._closed)
        viewer.layers.events.removing.connect(Redraw(viewer))

    def job(self) -> Job:
        """Read the form and the layers, on the main thread."""
        raise NotImplementedError

    def say(self, words: str) -> None:
        self.verdict.setPlainText(words)

    def complain(self, error: Exception) -> None:
        self.say(_NOT_DONE.format(error))

    def _start(self) -> None:
        try:
            job = self.job()
        except vg.InputError as error:
            self.complain(error)
            return
        self._progress, notes = Progress(), list[str]()
        self._progress.reported.connect(self._show_progress)
        worker = create_worker(_outcome, job, self._progress, _ignore_errors=True)
        worker.warned.connect(lambda warning: notes.append(str(warning[0])))
        worker.returned.connect(lambda outcome: self._finish(outcome, notes))
        worker.errored.connect(lambda error: self._finish(Outcome(f"It failed: {error!r}"), notes))
        self._set_busy(True)
        self._show_progress("Working. The first run also compiles, which takes a while", 0, 0)
        worker.start()

    def _show_progress(self, step: str, done: int, total: int) -> None:
        if not self._progress.cancelled.is_set():
            self.bar.setRange(0, total)
            self.bar.setValue(done)
            self.say(f"{step}…")

    def _cancel(self) -> None:
        self._progress.cancelled.set()
        if self.cancel_button.enabled:
            self.say("Stopping…")

    def _closed(self) -> None:
        self._progress.cancelled.set()
        self._is_open = False

    def _finish(self, outcome: Outcome, notes: list[str]) -> None:
        if not self._is_open:
            return
        self._set_busy(False)
        if self._progress.cancelled.is_set():
            self.say("Cancelled.")
            return
        for layer in outcome.layers:
            self.viewer.add_layer(Layer.create(*layer))
        self.say("\n\n".join([outcome.words, *(f"Note: {n}." for n in dict.fromkeys(notes))]))
        outcome.then()

    def _set_busy(self, busy: bool) -> None:
        self.form.enabled = self.run_button.enabled = not busy
        self.cancel_button.enabled = busy
        self.bar.setVisible(busy)


def layer_with_id(viewer: napari.Viewer, unique_id: Any) -> Layer | None:
    return next((layer for layer in viewer.layers if layer.unique_id == unique_id), None)


def _outcome(job: Job, progress: Progress) -> Outcome:
    """Bad input is an outcome too, so that napari shows no traceback for it."""
    with suppress(Cancelled):
        try:
            return job(progress)
        except vg.InputError as error:
            return Outcome(_NOT_DONE.format(error))
        except MemoryError:
            return Outcome(_NOT_DONE.format("the result does not fit in memory"))
    return Outcome("Cancelled.")
