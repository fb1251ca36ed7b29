"""The Python interface: static equivalence, deduction, and monitors. docs/api.md has examples.

Terms go in and come out as text in AnB's notation. Bad input raises `InputError`.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .algebra import notation as _notation
from .algebra import refinement as _refinement
from .compiler import compilation as _compilation
from .compiler import importing as _importing
from .compiler import summary as _summary
from .compiler import wording as _wording
from .compiler.summary import Attack
from .narration import catalogue as _catalogue
from .narration import logs as _logs
from .narration import model as _model
from .narration.source import InputError

__all__ = ["Attack", "Comparison", "Compilation", "InputError", "Monitor", "compare", "derive", "load"]


@dataclass(frozen=True, slots=True)
class Comparison:
    equivalent: bool
    left_refines_right: bool
    """Every test that is true of the right log is true of the left one."""
    right_refines_left: bool
    test: str | None
    """Unless they are equivalent, a test over `v1`, `v2`, ... that is true of one log only."""
    true_of: str | None
    """That log: `left` or `right`."""


@dataclass(frozen=True, slots=True)
class Compilation:
    protocol: str
    frames: Mapping[str, tuple[str, ...]]
    """For each role, the instructions of its prudent frame."""
    attacks: tuple[Attack, ...]


@dataclass(frozen=True, slots=True)
class Monitor:
    """What `load` gives."""

    name: str
    text: str = field(repr=False)
    """An ordinary monitor file that holds the protocol and all the attacks."""
    _file: _model.MonitorFile = field(repr=False, compare=False)

    def compile(self) -> Compilation:
        return _describe(_compilation.compile_file(self._file))


def load(monitor: str | os.PathLike[str], attacks: Iterable[str | os.PathLike[str]] = ()) -> Monitor:
    """`monitor` is a shipped name, a monitor file or Scyther's XML. `attacks` hold OFMC's output."""
    traces = [attacks] if isinstance(attacks, str | os.PathLike) else attacks
    file = _importing.load_with_attacks(_catalogue.locate(monitor), [Path(trace) for trace in traces])
    return Monitor(file.name, file.text, file)


def compare(
    left: str | Iterable[str],
    right: str | Iterable[str],
    *,
    equations: Iterable[str] = (),
    public: Iterable[str] = (),
    private: Iterable[str] = (),
) -> Comparison:
    """Static equivalence. Names are secret unless `public`, and functions are public unless `private`."""
    texts = {"the left log": _joined(left), "the right log": _joined(right)}
    theory, known, (one, other) = _logs.read_logs(texts, _many(equations), _many(public), _many(private))
    with _compilation.within_limits("the logs"):
        only_left = _refinement.separating_test(theory, known, one, other)
        only_right = _refinement.separating_test(theory, known, other, one)
    alike, test = len(one) == len(other), only_left or only_right
    if not alike:
        only_left, only_right = (only_left, None) if len(one) > len(other) else (None, only_right)
        test = only_left or only_right
    words, side = (
        (None, None) if test is None else (_refinement.show_test(test), "left" if only_left else "right")
    )
    return Comparison(test is None, alike and not only_right, alike and not only_left, words, side)


def derive(
    log: str | Iterable[str],
    term: str,
    *,
    equations: Iterable[str] = (),
    public: Iterable[str] = (),
    private: Iterable[str] = (),
) -> str | None:
    """A recipe over `v1`, `v2`, ... that gives `term` from `log`, or `None` if there is none."""
    texts = {"the log": _joined(log), "the term": term}
    theory, known, (terms, wanted) = _logs.read_logs(texts, _many(equations), _many(public), _many(private))
    if len(wanted) != 1:
        raise InputError("the term", "give exactly one term.")
    with _compilation.within_limits("the log"):
        recipe = _refinement.deduce(theory, known, terms, wanted[0])
    return None if recipe is None else _notation.show_recipes("{}", recipe)


def _describe(narrations: list[_compilation.Compiled]) -> Compilation:
    """Where a file has several narrations, a role's name starts with its narration's."""
    frames = {
        f"{compiled.protocol.name}." * (len(narrations) > 1) + name: tuple(_wording.frame_lines(role))
        for compiled in narrations
        for name, role in compiled.implementation.roles.items()
    }
    attacks = [_summary.summarise(c.monitor, defence) for c in narrations for defence in c.defences]
    return Compilation(", ".join(compiled.protocol.name for compiled in narrations), frames, tuple(attacks))


def _joined(log: str | Iterable[str]) -> str:
    return "; ".join(_many(log))


def _many(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)
