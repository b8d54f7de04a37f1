"""What lets the pickles of earlier releases load.

A pickle names the module of its class, and has the fields of its time. So a public class takes its
public package for its ``__module__``, as it is imported. The private modules that the pickles of
releases up to 0.3.0 name can always be imported, and look up by name whatever has left them. And a
:class:`Restorable` gives later fields their defaults.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, ForwardRef

# By package, where each release had its public names and the classes inside their objects. These
# are facts of the past: a new public class adds nothing to them, and neither does a move.
_RELEASED = {
    "brainggm": "_run_cohort",
    "brainggm.cohort": "_folder _output _results _run _settings _storage",
    "brainggm.cohort._output": "_folder _stored_results",
    "brainggm.datasets": "_demo _fetchers",
    "brainggm.diagnostics": "_acf _conditioning _decision _hurst _memory_result _memory_test",
    "brainggm.extraction": "_extract",
    "brainggm.inference": "_across_runs _blocks _common _containment _difference _estimator _graph "
    "_graph_test _group _results _selection _tuning _within_run",
    "brainggm.inference._across_runs": "_change_result _change_test _group_test _phase_summary",
    "brainggm.inference._common": "_graph_results",
    "brainggm.inference._graph": "_block_lengths _empowered_tuning _paper_tests _selection",
    "brainggm.inference._within_run": "_connectivity _difference",
    "brainggm.io": "_formats _tables",
    "brainggm.io._formats": "_reading",
    "brainggm.plotting": "_brain _brain_slices _cohort _connectome _evidence _matrices _memory "
    "_null_and_path _pvalues _scores _spectrum",
    "brainggm.report": "_page",
    "brainggm.series": "_region_series",
    "brainggm.simulation": "_designs _embedding _factor _limit _memory _process _surrogates",
}
_PRIVATE_CLASSES = {
    "brainggm.cohort": ("OutputFolder", "StoredSubject", "StoredSubjects"),
    "brainggm.inference": ("PhaseSummary",),
    "brainggm.simulation": ("Embedding", "GaussianLimit", "PrecisionFactor"),
}


class Restorable:
    """A dataclass whose old pickles are rebuilt by its constructor, as its archives are."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from dataclasses import fields, is_dataclass

        if not is_dataclass(self) or all(field.name in state for field in fields(self)):
            vars(self).update(state)
            return
        known = {f.name: state[f.name] for f in fields(self) if f.init and f.name in state}
        type(self).__init__(self, **known)


def _look_up(module: str, name: str) -> Any:
    """Find what a released module no longer has, anywhere in its public package."""
    if name == "__path__" and module in _RELEASED:  # It used to be a package.
        return []
    package = importlib.import_module(module.partition("._")[0])
    if name in package.__all__:
        return getattr(package, name)
    if name in _PRIVATE_CLASSES.get(package.__name__, ()):
        from pkgutil import walk_packages

        for found in walk_packages(package.__path__, f"{package.__name__}."):
            if kind := vars(importlib.import_module(found.name)).get(name):
                return kind
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _publish_classes(module: ModuleType) -> None:
    """Give the public classes that a private module defines the name of their public package."""
    package = sys.modules[module.__name__.partition("._")[0]]
    for name in vars(package).get("__all__", ()):
        kind = vars(module).get(name)
        if isinstance(kind, type) and kind.__module__ == module.__name__:
            # Type hints and doctest go by __module__ too, so both are told where the class lives.
            kind.__annotations__ = {
                field: ForwardRef(hint, module=module.__name__) if isinstance(hint, str) else hint
                for field, hint in kind.__annotations__.items()
            }
            vars(module).setdefault("__test__", {})[name] = kind
            kind.__module__ = package.__name__


def _is_released(module: str) -> bool:
    parent, _, last = module.rpartition(".")
    return last in _RELEASED.get(parent, "").split()


class _Loader:
    """Loads a private module as its usual loader does, or empty if it is released and gone."""

    def __init__(self, usual: Any) -> None:
        self.usual = usual

    def create_module(self, spec: ModuleSpec) -> Any:
        return self.usual and self.usual.create_module(spec)

    def exec_module(self, module: Any) -> None:
        if self.usual:
            module.__loader__ = module.__spec__.loader = self.usual
            self.usual.exec_module(module)
            _publish_classes(module)
        if _is_released(module.__name__):
            vars(module).setdefault("__getattr__", partial(_look_up, module.__name__))


class _Finder:
    """The entry of ``sys.meta_path`` that imports our private modules, and no other."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return the usual way to import it, with our loader around that."""
        if not name.startswith("brainggm.") or "._" not in name or name.endswith("__main__"):
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        found = (f.find_spec(name, path, target) for f in later if hasattr(f, "find_spec"))
        spec = next(filter(None, found), None)
        if spec is None and not _is_released(name):
            return None
        spec = spec or ModuleSpec(name, None)
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


def keep_pickles_loadable() -> None:
    """Publish classes as they are imported, and keep the released modules importable."""
    sys.meta_path.insert(0, _Finder())
