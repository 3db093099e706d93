"""A panel for each method: one module, or a package with the panel in `panel.py`.

Every subclass of `Panel` in a module here is found by itself. A step that has none gets the
generic one.
"""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache

from sinks.viewer.panel import Panel
from sinks.viewer.panels.generic.panel import GenericPanel
from sinks.viewer.view import View
from streamer.result import Schema


def panels_for(steps: Mapping[str, Schema], view: View) -> list[Panel]:
    """The panels of a pipeline, in the order of its steps, and not yet built."""
    made: list[Panel] = []
    for kind in _kinds():
        own = {name: schema for name, schema in steps.items() if schema.attrs["use"] in kind.uses}
        groups = [own] if len(kind.uses) > 1 else [{name: own[name]} for name in own]
        made += [kind(group, view) for group in groups if group]
    served = {name for panel in made for name in panel.steps}
    made += [GenericPanel({name: steps[name]}, view) for name in steps if name not in served]
    return sorted(made, key=lambda panel: list(steps).index(panel.name))


@cache
def _kinds() -> list[type[Panel]]:
    found = pkgutil.walk_packages(__path__, f"{__name__}.")
    modules = [importlib.import_module(entry.name) for entry in found]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, Panel) and kind.__module__ == module.__name__
    ]
