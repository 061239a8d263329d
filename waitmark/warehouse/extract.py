"""Describes an extract that has been loaded into DuckDB: its files, its covariates and how to reach its tables."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from duckdb import DuckDBPyConnection

from waitmark.errors import InputError
from waitmark.intake.tables import ColumnInfo, TableInfo
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.database import Database, open_file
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
    store: Path | DuckDBPyConnection
    cleaning: tuple[Cleaning, ...] = ()
    unsupported: dict[str, str] = field(default_factory=dict)  # why a default model cannot use a column
    clock: Clock = field(default_factory=Clock)
    follows_removed: bool = False  # whether follow-up for death goes on after a removal

    @contextmanager
    def open(self) -> Iterator[Database]:
        """Open the extract's database for the length of a `with` block."""
        if isinstance(self.store, Path):
            with open_file(self.store, clock=self.clock) as database:
                yield database
        else:
            with self.store.cursor() as cursor:
                yield Database(cursor, clock=self.clock)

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
            raise InputError(f"Column {name} holds numbers in one file and text in the other. Use one coding in both.")
        is_text = kinds == {"text"}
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
            if is_text and isinstance(value, str) not in is_text:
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
