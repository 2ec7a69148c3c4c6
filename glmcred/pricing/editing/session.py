"""The steps taken on one spec, and the work on them. Any thread may call a session.

A change is a job that ends with the new tariff. Only then does it become a step, and only if it has not been cancelled
or overtaken. The review and the validation follow on a thread of their own, and give way to the next change.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from glmcred.errors import GlmcredError, ModelError, diverted_warnings, quoted
from glmcred.pricing.editing.comparison import Comparison
from glmcred.pricing.editing.edits import Edit, Step
from glmcred.pricing.editing.files import SpecFile
from glmcred.pricing.editing.held_out import HeldOutRates
from glmcred.pricing.editing.memory import Memory, Recent
from glmcred.pricing.editing.state import State
from glmcred.pricing.run.saving import drafts_for, write_outputs
from glmcred.pricing.run.workflow import run
from glmcred.pricing.spec import load_spec
from glmcred.progress import announce, announcing_to

OUT_OF_DATE = "out of date"
_SECONDS_FOR_SHOWING = 2.0


class CancelledError(Exception):
    """Raised within a job that is no longer wanted, when it announces its next step."""


@dataclass(eq=False)
class Job:
    doing: str
    started: float = field(default_factory=time.monotonic)
    is_cancelled: bool = False
    may_start: threading.Event = field(default_factory=threading.Event)
    """A follow-up waits for this, briefly, so as not to slow the showing of the tariff."""

    def hear(self, doing: str) -> None:
        if self.is_cancelled:
            raise CancelledError
        self.doing = doing


@dataclass(frozen=True, eq=False)
class View:
    """The session at one moment."""

    steps: Sequence[Step]
    position: int
    state: State
    comparison: Comparison | None = None
    chosen: int | None = None
    """The step that the present one is compared with, unless that is the one before it."""
    revision: int = 0
    """Counts the moves from one step to another. An action names the revision that its user saw."""
    version: int = 0
    """Counts everything that can be seen to change."""
    notice: str = ""
    fault: Exception | None = None
    """Of the review or the validation."""

    @property
    def baseline(self) -> int:
        return self.position - 1 if self.chosen is None else self.chosen

    @property
    def states(self) -> list[State]:
        """The present step's, and that which it is compared with."""
        return [self.state, self.comparison.before] if self.comparison else [self.state]

    @property
    def is_complete(self) -> bool:
        return self.state.result is not None and all(state.held_out is not None for state in self.states)


class Session:
    def __init__(self, path: Path, *, follows_up: bool = True) -> None:
        """Read the files and fit the spec, or its draft. Unless it `follows_up`, the caller calls `complete`."""
        self.file = SpecFile(path)
        self.job: Job | None = None
        self.follow_up: Job | None = None
        self._follows_up = follows_up
        self._lock = threading.RLock()
        self._memory = Memory()
        self._held_out = HeldOutRates()
        self._states: Recent[State] = Recent(12)
        self._threads: list[threading.Thread] = []
        self.view = self._first_view()
        # The follow-up meets such a fault again, and shows it where it can be mended.
        with suppress(GlmcredError):
            self.view.state.review()
        self.resume()

    def _first_view(self) -> View:
        loaded = load_spec(self.file.path)
        self.file.adopt(loaded)
        draft = self.file.draft()
        if draft is None:
            return self._view_of([Step("The spec as it was opened", loaded.text)], 0)
        try:
            view = self._view_of(draft.steps, draft.position)
            notice = f"Your unsaved steps are back, from '{self.file.draft_path.name}'."
        except GlmcredError as error:
            view = self._view_of([*draft.steps, Step("Loaded the spec from disk", loaded.text)], len(draft.steps))
            return replace(view, notice=f"Your unsaved steps are in the history, but no longer run. {error}")
        if view.state.text != loaded.text:
            self.file.checksum = draft.checksum
        return replace(view, notice=notice)

    def _state_of(self, text: str) -> State:
        def make() -> State:
            return State.of(self.file.holding(text), self._memory)

        state = self._states.get(text, make)
        if state.changed_files:
            self._states = Recent(12)
            return self._states.get(text, make)
        return state

    def _view_of(self, steps: Sequence[Step], position: int, chosen: int | None = None) -> View:
        view = View(steps, position, self._state_of(steps[position].text), chosen=chosen)
        if view.baseline in (-1, position):
            return view
        try:
            return replace(view, comparison=Comparison(self._state_of(steps[view.baseline].text), view.state))
        except GlmcredError as error:
            return replace(view, notice=f"The step to compare with no longer runs. {error}")

    # What a user does

    def change(self, revision: int, edit: Edit) -> None:
        """If it fails, the error is raised and all stays as it was."""
        self._move(revision, lambda view: self._with_step(view, edit.applied_to(view.state)))

    def _with_step(self, view: View, step: Step) -> View:
        if step.text == view.state.text:
            raise ModelError("This changes nothing in the spec.", kind="no change")
        steps = [*view.steps[: view.position + 1], step]
        chosen = view.chosen if view.baseline <= view.position else None
        return self._view_of(steps, len(steps) - 1, chosen)

    def go_to(self, revision: int, position: int) -> None:
        """Undo, redo, or any number of either."""
        self._move(revision, lambda view: self._view_of(view.steps, _step_number(view, position), view.chosen))

    def compare_with(self, revision: int, position: int | None) -> None:
        """None goes back to comparing each step with the one before it."""

        def compared(view: View) -> View:
            return self._view_of(view.steps, view.position, None if position is None else _step_number(view, position))

        self._move(revision, compared)

    def load(self, revision: int) -> None:
        """The file as it is now becomes the next step, on the data as it is now."""

        def loaded_view(view: View) -> View:
            loaded = load_spec(self.file.path)
            self.file.allow_files_of(loaded)
            if loaded.text == view.state.text:
                new = self._view_of(view.steps, view.position, view.chosen)
            else:
                new = self._with_step(view, Step("Loaded the spec from disk", loaded.text))
            announce("Taking it over")
            self.file.adopt(loaded)
            return new

        self._move(revision, loaded_view)

    def save(self, revision: int, over: str = "") -> None:
        with self._lock:
            self._require(revision)
            self.file.save(self.view.state.text, over)
            self._show(notice=f"Saved '{self.file.path.name}'.")
            self._keep_draft()

    def write(self, revision: int, over: str = "") -> None:
        """Save the spec, and write what `glmcred fit` writes for it."""
        with self._working(revision, "Saving") as view, diverted_warnings():
            changed = view.state.changed_files
            if changed:
                raise ModelError(
                    f"{quoted(changed)} changed after it was read, so the tariff might not be the one shown.",
                    "Save the spec, and load it from disk.",
                )
            self.save(revision, over)
            inputs = replace(view.state.inputs, loaded=self.file.holding(view.state.text))
            folder = self.file.output_folder
            with drafts_for(inputs, folder) as drafts:
                write_outputs(run(inputs), drafts)
                announce("Putting the files in place")
            self._show(notice=f"Saved '{self.file.path.name}', and wrote the tariff and its report in '{folder}'.")

    def cancel(self) -> None:
        """Give up the change that is running; or, if there is none, the review that follows the last one."""
        with self._lock:
            if self.job:
                self.job.is_cancelled = True
                self.job = None
                self.resume()
            else:
                self._stop_follow_up()
                self._show()

    def close(self) -> None:
        with self._lock:
            self._follows_up = False
            self.cancel()
            self._stop_follow_up()
        for thread in self._threads:
            thread.join()

    # The jobs

    def _require(self, revision: int) -> None:
        if revision != self.view.revision:
            raise ModelError(
                "The spec was changed in another tab, so this was not done.",
                "The page now shows that change.",
                kind=OUT_OF_DATE,
            )

    @contextmanager
    def _working(self, revision: int, doing: str) -> Iterator[View]:
        job = Job(doing)
        with self._lock:
            self._require(revision)
            if self.job:
                raise ModelError("Another change is still being worked out.", "Wait for it, or cancel it.", kind="busy")
            self.job = job
            self._stop_follow_up()
            view = self.view
        try:
            with announcing_to(job.hear):
                yield view
        finally:
            with self._lock:
                if self.job is job:
                    self.job = None
                    self.resume()

    def _move(self, revision: int, new_view: Callable[[View], View]) -> None:
        with self._working(revision, "Working out the change") as view:
            changed = view.state.changed_files
            new = new_view(view)
            if changed:
                new = replace(new, notice=f"{quoted(changed)} changed on disk. All steps are now on the new data.")
            with self._lock:
                # A job that was cancelled during its last step ends here.
                announce("Done")
                self.view = replace(new, revision=revision + 1, version=self.view.version + 1)
                self._keep_draft()

    def _keep_draft(self) -> None:
        try:
            self.file.keep_draft(self.view.steps, self.view.position)
        except OSError as error:
            self._show(notice=f"The draft could not be written ({error.strerror}), so a crash would lose these steps.")

    def _show(self, **changes: Any) -> None:
        with self._lock:
            self.view = replace(self.view, version=self.view.version + 1, **changes)

    def resume(self) -> None:
        """Start on whatever the present step still lacks."""
        with self._lock:
            if not self._follows_up or self.job or self.follow_up or self.view.is_complete:
                return
            self._show(fault=None)
            self.follow_up = Job("Reviewing the rates")
            thread = threading.Thread(target=self._follow, args=(self.follow_up,), name="glmcred-review")
            self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
            thread.start()

    def was_shown(self) -> None:
        if job := self.follow_up:
            job.may_start.set()

    def _stop_follow_up(self) -> None:
        if self.follow_up:
            self.follow_up.is_cancelled = True
            self.follow_up.may_start.set()
            self.follow_up = None

    def _follow(self, job: Job) -> None:
        fault = None
        job.may_start.wait(_SECONDS_FOR_SHOWING)
        try:
            with suppress(CancelledError), announcing_to(job.hear):
                announce(job.doing)
                self.complete()
        except Exception as error:
            fault = error
        with self._lock:
            if self.follow_up is job:
                self.follow_up = None
                self._show(fault=fault)

    def complete(self) -> None:
        """Review the present step, and validate it and the one that it is compared with."""
        view = self.view
        if view.state.result is None:
            view.state.review()
            self._show()
        for state in view.states:
            if state.held_out is None:
                state.held_out = self._held_out.of(state)


def _step_number(view: View, position: int) -> int:
    if not 0 <= position < len(view.steps):
        raise ModelError("There is no such step.")
    return position
