"""Describes an extract that has been loaded into DuckDB: its files, its covariates and how to reach its tables."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection

from waitmark.errors import InputError
from waitmark.formulas.levels import level_name, level_positions
from waitmark.intake.tables import ColumnInfo, TableInfo
from waitmark.storage.digests import NAMED_BY_CONTENTS
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.database import Database, open_file, restored, stored_tables
from waitmark.wording import suggestion

WAITED = "waited"  # a term that Waitmark supplies: the time already waited at a window's start
_NOT_COVARIATES = ("id", "person", "listed", "end", "outcome", "time", "transplanted")


@dataclass(frozen=True)
class Covariate:
    """A column that a model uses, and whether it is found among the candidates, in their history or in both.

    If both tables hold it, the value in the candidates' table stands until the history first measures it.
    """

    name: str
    is_text: bool
    in_candidates: bool
    in_history: bool
    default: float | str | None = None
    is_imputed: bool = False  # whether a candidate who lacks it stays in the cohort, to have it imputed


@dataclass(frozen=True)
class Cleaning:
    """How often a registry layout applied one of its rules."""

    action: str  # `read`, `excluded`, `merged` or `repaired`
    reason: str
    count: int


@dataclass(frozen=True)
class Extract:
    """An extract that has been read and mapped onto the plain layout. Its rows stay in the database, `store`."""

    layout: str
    files: dict[str, TableInfo]
    required: dict[str, tuple[str, ...]]  # the columns that each file must have
    is_dated: bool
    columns: dict[str, dict[str, ColumnInfo]]  # the covariates of each plain table
    store: Path | DuckDBPyConnection = field(metadata=NAMED_BY_CONTENTS)
    cleaning: tuple[Cleaning, ...] = ()
    unsupported: dict[str, str] = field(default_factory=dict)  # why a default model cannot use a column
    clock: Clock = field(default_factory=Clock)
    follows_removed: bool = False  # whether follow-up for death goes on after a removal
    max_defects: float = 0.0  # the share of a file's rows that a registry's cleaning may mend for any one defect

    @contextmanager
    def open(self) -> Iterator[Database]:
        """Open the extract's database for the length of a `with` block."""
        with ExitStack() as stack:
            if isinstance(self.store, Path):
                database = stack.enter_context(open_file(self.store, clock=self.clock))
            else:
                database = Database(stack.enter_context(self.store.cursor()), clock=self.clock)
            database.levels = self.levels
            yield database

    def __getstate__(self) -> dict[str, Any]:
        """A connection cannot be pickled, so a database in memory is pickled as its tables."""
        return vars(self) | {"store": self.store if isinstance(self.store, Path) else stored_tables(self.store)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        store = state["store"]
        vars(self).update(state, store=store if isinstance(store, Path) else restored(store))

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The declared order of each factor that has one. Where the tables differ, the candidates' comes first."""
        found: dict[str, tuple[str, ...]] = {}
        for columns in self.columns.values():
            for name, info in columns.items():
                if info.levels:
                    found[name] = tuple(dict.fromkeys((*found.get(name, ()), *info.levels)))
        return found

    def with_factors(self, names: Collection[str]) -> "Extract":
        """The same extract, with these columns accepted as factors where the reader doubted whether they were."""

        def settled(columns: dict[str, ColumnInfo]) -> dict[str, ColumnInfo]:
            return {c: replace(x, problem=None) if c in names and x.may_be_factor else x for c, x in columns.items()}

        files = {name: replace(info, columns=settled(info.columns)) for name, info in self.files.items()}
        return replace(self, files=files, columns={table: settled(own) for table, own in self.columns.items()})

    def as_level(self, name: str, value: float | str) -> float | str:
        """A setting's value for a column of text, spelled as the column spells it.

        A number stands for a level only if the column declares that level. Otherwise it is returned as it is.
        """
        levels = self.levels.get(name, ())
        (position,) = level_positions([value], levels)
        return levels[position] if position >= 0 else level_name(value) if isinstance(value, str) else value

    @property
    def has_structure(self) -> bool:
        """Whether every file has its required columns and some rows. Without that, nothing else can be checked."""
        return all(info.rows and not info.lacks(self.required[name]) for name, info in self.files.items())

    def why_unsupported(self, column: str) -> str | None:
        return self.unsupported.get(column)

    def supplies(self, name: str) -> bool:
        """Whether Waitmark computes this term itself, as it does `waited` unless the extract has such a column."""
        return name == WAITED and not any(name in self.columns[table] for table in ("candidates", "history"))

    def covariates(
        self, names: Iterable[str], defaults: Mapping[str, float | str], *, user: str
    ) -> tuple[Covariate, ...]:
        """Look up columns of the candidates or their history, leaving out any term that Waitmark supplies.

        Raises `InputError` for a column that is absent or unusable. `user` is the section of the study that names them,
        for that message.
        """
        return tuple(
            self._covariate(name, defaults.get(name), user) for name in sorted(set(names)) if not self.supplies(name)
        )

    def _covariate(self, name: str, default: float | str | None, user: str) -> Covariate:
        if name == "active" and name not in self.columns["candidates"]:
            return Covariate(name, False, False, True, 1.0)
        found = {table: self.columns[table][name] for table in ("candidates", "history") if name in self.columns[table]}
        if not found:
            raise self.unknown(name, user)
        for info in found.values():
            if info.problem:
                raise InputError(info.problem)
        found = {table: info for table, info in found.items() if not info.is_empty} or found
        kinds = {info.kind for info in found.values()}
        if len(kinds) > 1:
            raise InputError(
                f"Column {name} holds numbers in one file and text in the other. Use one coding in both, or say which "
                'it is in extract.types, as "number" or "text".'
            )
        is_text = kinds == {"text"}
        default = self.as_level(name, default) if is_text and default is not None else default
        if default is not None and isinstance(default, str) != is_text:
            raise InputError(
                f"cohort.defaults: {name} holds {'text' if is_text else 'numbers'}, so its default must too."
            )
        return Covariate(name, is_text, "candidates" in found, "history" in found, default)

    def require_fitting_values(self, values: Mapping[str, float | str], setting: str) -> None:
        """Raise `InputError` unless each of a setting's values is for a column, and is of that column's kind."""
        for name, value in values.items():
            found = [held[name] for held in self.columns.values() if name in held]
            if not found:
                raise self.unknown(name, setting)
            is_text = {info.kind == "text" for info in found if not (info.is_empty or info.problem)}
            if is_text and isinstance(self.as_level(name, value), str) not in is_text:
                kind = "numbers" if isinstance(value, str) else "text"
                raise InputError(f"{setting}: {name} holds {kind}, so its default must too.")

    def unknown(self, name: str, user: str) -> InputError:
        """Make the error for a name in the section `user` that is not one of the extract's covariates."""
        if name in _NOT_COVARIATES:
            return InputError(f"[{user}] names {name}, which identifies or times a record and cannot be a covariate.")
        known = sorted({*self.columns["candidates"], *self.columns["history"]})
        shown = ", ".join(known[:60]) + (", ..." if len(known) > 60 else "")
        return InputError(
            f"[{user}] names '{name}', which is not a column of the candidates or their history."
            f"{suggestion(name, known)} The columns are: {shown or 'none'}."
        )
