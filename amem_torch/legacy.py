"""Where the classes that the releases' pickles name are now.

A pickle names each class by its module, so the old modules are kept as aliases in `sys.modules`.
Classes that have no successor load as plain records, which memory/storage.py converts.
"""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

# Old module: (new module, classes). Both are below amem_torch. No new module makes records.
_MOVED: dict[str, tuple[str | None, str]] = {
    "basics.functions": ("core.custom", "UserFunction"),
    "engine.dynamics": (None, "Dynamics"),
    "engine.network": (None, "Network Trained"),
    "library.contents": (None, "Contents"),
    "library.graphs": ("memory.graphs", "PlacedGraph _Attributes"),
    "library.memory": ("memory.module", "Memory"),
    "library.recall": ("memory.recall", "Recall"),
    "readers.graphs.data": ("io", "GraphData"),
    "rules.dreaming": ("rules.least_squares", "Dreaming"),
    "rules.km": ("rules.perceptron", "KrauthMezard"),
    "rules.ll": ("rules.perceptron", "LocalLearning"),
    "rules.own": ("rules.custom", "OwnRule"),
    "rules.pseudoinverse": ("rules.least_squares", "Pseudoinverse"),
    "rules.skm": ("rules.perceptron", "SymmetricKrauthMezard"),
    "rules.sll": ("rules.perceptron", "SymmetricLocalLearning"),
    "topologies.diluted": ("topologies.lattices", "Diluted"),
    "topologies.disc": ("topologies.radial", "Disc"),
    "topologies.exponential": ("topologies.radial", "Exponential"),
    "topologies.full": ("topologies.lattices", "Full"),
    "topologies.gaussian": ("topologies.radial", "Gaussian"),
    "topologies.own": ("topologies.custom", "OwnTopology"),
    "topologies.ring": ("topologies.rewired", "Ring"),
    "topologies.systematic": ("topologies.rewired", "Systematic"),
    "topologies.torus": ("topologies.rewired", "Torus"),
    "topologies.worm": ("topologies.graphs", "Worm"),
    # These go with memory format 1.
    "backends.cpu": (None, "CpuBackend"),
    "backends.gpu": (None, "TritonBackend"),
    "backends.tensor": (None, "TorchBackend"),
    "network": (None, "Network Trained"),
    "readers.graphs": ("io", "GraphData"),
    "settings": (None, "Dynamics Learning Wiring"),
    "wiring.topology": ("memory.storage", "Topology"),
}
_MOVED |= dict.fromkeys(("basics", "engine", "library", "readers", "wiring"), (None, ""))
_RENAMED = {"OwnRule": "CustomRule", "OwnTopology": "CustomTopology", "Topology": "PickledTopology"}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        module, classes = _MOVED[self.__name__.removeprefix("amem_torch.")]
        if name not in classes.split():
            raise AttributeError(name)
        if module is None:
            return SimpleNamespace
        return getattr(importlib.import_module(f"amem_torch.{module}"), _RENAMED.get(name, name))


def add_old_modules() -> None:
    """Put the aliases in `sys.modules`. They import nothing until a pickle asks for a class."""
    for name in _MOVED:
        sys.modules[f"amem_torch.{name}"] = _OldModule(f"amem_torch.{name}")
