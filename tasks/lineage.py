"""Finds which earlier steps a step depends on, for the edges of a run's graph in Prefect's UI.

A step depends on another if that one's result, or a part of it, is among its arguments. Results are recognised by
their identity, and held by weak references. `derived_inputs.py` supplies the edges that this cannot see.
"""

import dataclasses
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from prefect import State

from waitmark.analyses.steps import StepName
from waitmark.stats.arrays import ints
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True, eq=False)
class Node:
    """A step that has finished. `columns` are those of the covariates in its result, if it has any."""

    name: StepName
    state: State[Any]
    ancestors: frozenset["Node"] = field(repr=False)
    columns: frozenset[str] = frozenset()


def _fields(value: Any) -> list[object]:
    """The values of a dataclass's fields. Intervals give their covariates as they hold them, without expanding them."""
    if isinstance(value, Intervals):
        return list(value.__getstate__().values())
    return [getattr(value, each.name) for each in dataclasses.fields(value)]


def _holders(value: object, is_known: Callable[[object], bool] = lambda _: False) -> Iterator[object]:
    """Yield every dataclass, frame and array in a value, without looking inside those that are known."""
    inside: Iterable[object] = ()
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
        yield value
        inside = [value.base] if isinstance(value, np.ndarray) and not is_known(value) else ()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield value
        inside = () if is_known(value) else _fields(value)
    elif isinstance(value, Mapping):
        inside = value.values()
    elif isinstance(value, list | tuple):
        inside = value
    for item in inside:
        yield from _holders(item, is_known)


class Lineage:
    """The steps of one run so far, and which of them made each object that is still in use."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._makers: dict[int, tuple[weakref.ref[Any], Node, bool]] = {}
        self._prerequisites: set[Node] = set()

    def add(self, name: str, state: State[Any], parents: list[Node], inputs: object, result: object) -> Node:
        """Note a finished step as the maker of its result, less whatever only passed through it from `inputs`."""
        covariates = (
            result.covariates_of(ints([])) if isinstance(result, Intervals) else getattr(result, "covariates", result)
        )
        columns = frozenset(map(str, covariates.columns) if isinstance(covariates, pd.DataFrame) else ())
        node = Node(StepName.of(name), state, frozenset(parents).union(*(x.ancestors for x in parents)), columns)
        given = {id(each) for each in _holders(inputs)}
        for each in _holders(result):
            if id(each) not in given and not self._is_known(each):
                self._makers[id(each)] = (weakref.ref(each), node, each is result or each is covariates)
        self.nodes.append(node)
        return node

    def require(self, node: Node) -> None:
        """Make every later step wait for this one, as they do for the gate."""
        self._prerequisites.add(node)

    def sources(self, inputs: object) -> dict[Node, bool]:
        """The steps whose results are in `inputs`, each with whether it is there as it was made, and not in parts."""
        found: dict[Node, bool] = {}
        for each in filter(self._is_known, _holders(inputs, self._is_known)):
            _, node, is_whole = self._makers[id(each)]
            found[node] = found.get(node, False) or is_whole
        return found

    def parents(self, sources: Iterable[Node]) -> list[Node]:
        """The steps to draw an edge from: these and the required ones, less those that another of them implies."""
        direct = {*sources, *self._prerequisites}
        implied = frozenset[Node]().union(*(node.ancestors for node in direct))
        return [node for node in self.nodes if node in direct and node not in implied]

    def _is_known(self, value: object) -> bool:
        return id(value) in self._makers and self._makers[id(value)][0]() is value
