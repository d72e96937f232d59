"""The base class of the widgets: a form, a button that starts a job, and the job's outcome.

A subclass of `Panel` reads its form on the main thread, and returns a `Job`. The job runs on a
worker thread, and its `Outcome` is added to the viewer on the main thread again.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import napari
from magicgui.widgets import ComboBox, Container, PushButton, Widget
from napari.layers import Layer
from napari.qt.threading import create_worker
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

import vision_gm as vg
from vision_gm.plugin.layer_geometry import LayerData

_NOT_DONE = "Not done: {}."


class Outcome(NamedTuple):
    """The result of a job: a message for the user, and the layers to add to the viewer."""

    message: str
    layers: Sequence[LayerData] = ()
    # The main thread calls this once the layers are added.
    on_added: Callable[[], None] = lambda: None


class Cancelled(Exception):
    """Raised in the worker thread, at its next progress report, once the user has cancelled."""


class Progress(QObject):
    """The worker's only channel to the main thread: it reports steps, and learns of cancelling."""

    reported = Signal(str, int, int)

    def __init__(self) -> None:
        """Create the reporter of a job's progress, with its `cancelled` flag not yet set."""
        super().__init__()
        self.cancelled = threading.Event()

    def report(self, step: str, done: int = 0, total: int = 0) -> None:
        """Show a step's name and progress, or raise `Cancelled` if the user has cancelled.

        With no `total`, the progress bar only shows that work goes on.
        """
        if self.cancelled.is_set():
            raise Cancelled
        self.reported.emit(step, done, total)


Job = Callable[[Progress], Outcome]
"""A widget's work. It runs on another thread, so it must touch no layer and no widget."""


class _UndockWatcher(QObject):
    """Calls `callback` when napari takes a widget out of its dock, as the dock is closed."""

    def __init__(self, widget: QWidget, callback: Callable[[], None]) -> None:
        """Start watching `widget`, which keeps this watcher alive as its Qt child."""
        super().__init__(widget)
        self._callback = callback
        widget.installEventFilter(self)

    def eventFilter(self, widget: QWidget, event: QEvent) -> bool:
        """Run the callback if the widget has lost its parent, and let Qt handle every event."""
        if event.type() == QEvent.Type.ParentChange and widget.parent() is None:
            self._callback()
        return False


@dataclass(frozen=True)
class _ActivateGLContext:
    """An event handler that makes the viewer's OpenGL context current, by redrawing the viewer.

    napari 0.9 and 0.10 free a deleted layer in whichever context is current, such as Qt's own or
    another window's, and with Mesa they then crash.
    """

    # All instances compare equal, so a viewer connects only one however many panels it has.
    viewer: napari.Viewer = field(compare=False)

    def __call__(self, event: Any) -> None:
        """Redraw the viewer, which leaves its OpenGL context current."""
        self.viewer.screenshot(flash=False)


class LayerChoice(ComboBox):
    """A drop-down list of the viewer's suitable layers. It keeps them by id, not by name."""

    def __init__(
        self,
        viewer: napari.Viewer,
        label: str,
        is_suitable: Callable[[Layer], bool],
        none_label: str = "",
    ) -> None:
        """List the suitable layers. With a `none_label`, a first entry stands for no layer."""

        def choices(_: Widget) -> list[tuple[str, Any]]:
            """Return the (text, value) of each entry, for the viewer's present layers."""
            entries = [
                (layer.name, layer.unique_id) for layer in viewer.layers if is_suitable(layer)
            ]
            return [(none_label, ""), *entries] if none_label else entries

        self._viewer = viewer
        super().__init__(label=label, choices=choices)

    @property
    def layer(self) -> Layer | None:
        """The chosen layer, or None if there is none."""
        return layer_with_id(self._viewer, self.value)

    def require_layer(self) -> Layer:
        """Return the chosen layer, or raise `InputError` if there is none."""
        layer = self.layer
        if layer is None:
            raise vg.InputError(f"choose a layer for '{self.label}'; open one if none is listed")
        return layer

    def choose(self, layer: Layer | None) -> None:
        """Select a layer in the list, or with None the entry for no layer."""
        self.value = "" if layer is None else layer.unique_id


class Panel(Container):
    """A form, a button that runs the subclass's `job`, and below them the progress and result."""

    def __init__(self, viewer: napari.Viewer, form: Sequence[Widget], button_text: str) -> None:
        """Lay out the `form` widgets above a run button with this text, and a cancel button."""
        self.viewer = viewer
        self._progress = Progress()
        self.form = Container(widgets=form)
        self.run_button = PushButton(text=button_text)
        self.cancel_button = PushButton(text="Cancel", enabled=False)
        buttons = Container(widgets=[self.run_button, self.cancel_button], layout="horizontal")
        super().__init__(widgets=[self.form, buttons], labels=False)
        self.form.margins = buttons.margins = (0, 0, 0, 0)
        self.progress_bar = QProgressBar(visible=False)
        self.verdict = QPlainTextEdit(readOnly=True)
        for widget in self.progress_bar, self.verdict:
            self.native.layout().addWidget(widget)
        self.run_button.clicked.connect(self._start)
        self.cancel_button.clicked.connect(self._cancel)
        self._is_open = True
        self._undock_watcher = _UndockWatcher(self.native, self._cancel)
        self.native.destroyed.connect(self._on_destroyed)
        viewer.layers.events.removing.connect(_ActivateGLContext(viewer))

    def job(self) -> Job:
        """Read the form and the layers on the main thread, and return the work for the worker.

        Raise `InputError` if the form is not filled in properly.
        """
        raise NotImplementedError

    def show_message(self, message: str) -> None:
        """Replace the text below the buttons."""
        self.verdict.setPlainText(message)

    def show_error(self, error: Exception) -> None:
        """Say below the buttons that nothing was done, and why."""
        self.show_message(_NOT_DONE.format(error))

    def _start(self) -> None:
        """Start the panel's job on a worker thread, or show what is wrong with the form.

        The form is locked until the job ends. Its outcome, warnings or failure are then shown.
        """
        try:
            job = self.job()
        except vg.InputError as error:
            self.show_error(error)
            return
        notes: list[str] = []
        self._progress = Progress()
        self._progress.reported.connect(self._show_progress)
        worker = create_worker(_run_job, job, self._progress, _ignore_errors=True)
        worker.warned.connect(lambda warning: notes.append(str(warning[0])))
        worker.returned.connect(lambda outcome: self._finish(outcome, notes))
        worker.errored.connect(lambda error: self._finish(Outcome(f"It failed: {error!r}"), notes))
        self._set_busy(busy=True)
        self._show_progress(
            "Working. The first run also compiles, which takes a while", done=0, total=0
        )
        worker.start()

    def _show_progress(self, step: str, done: int, total: int) -> None:
        """Update the progress bar and name the current step, unless the job is cancelled."""
        if not self._progress.cancelled.is_set():
            self.progress_bar.setRange(0, total)
            self.progress_bar.setValue(done)
            self.show_message(f"{step}…")

    def _cancel(self) -> None:
        """Ask any running job to stop at its next progress report."""
        self._progress.cancelled.set()
        if self.cancel_button.enabled:
            self.show_message("Stopping…")

    def _on_destroyed(self) -> None:
        """Cancel any running job, and note that the Qt widgets must no longer be touched."""
        self._progress.cancelled.set()
        self._is_open = False

    def _finish(self, outcome: Outcome, notes: list[str]) -> None:
        """Add a finished job's layers, and show its message and the warnings in `notes`.

        The outcome is dropped if the job was cancelled or the panel was closed. Otherwise its
        `on_added` is called last. The form of an open panel is unlocked in either case.
        """
        if not self._is_open:
            return
        self._set_busy(busy=False)
        if self._progress.cancelled.is_set():
            self.show_message("Cancelled.")
            return
        for layer in outcome.layers:
            self.viewer.add_layer(Layer.create(*layer))
        note_lines = [f"Note: {note}." for note in dict.fromkeys(notes)]
        self.show_message("\n\n".join([outcome.message, *note_lines]))
        outcome.on_added()

    def _set_busy(self, *, busy: bool) -> None:
        """Lock the form and show the progress bar while a job runs, or undo that afterwards."""
        self.form.enabled = self.run_button.enabled = not busy
        self.cancel_button.enabled = busy
        self.progress_bar.setVisible(busy)


def layer_with_id(viewer: napari.Viewer, unique_id: Any) -> Layer | None:
    """Return the viewer's layer with this id, or None if there is none."""
    return next((layer for layer in viewer.layers if layer.unique_id == unique_id), None)


def _run_job(job: Job, progress: Progress) -> Outcome:
    """Run a job, and turn cancelling, bad input or lack of memory into an outcome that says so.

    napari would otherwise show a traceback for them.
    """
    try:
        return job(progress)
    except Cancelled:
        return Outcome("Cancelled.")
    except vg.InputError as error:
        return Outcome(_NOT_DONE.format(error))
    except MemoryError:
        return Outcome(_NOT_DONE.format("the result does not fit in memory"))
