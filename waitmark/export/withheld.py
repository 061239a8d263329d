"""The list of what an export withheld or coarsened, which becomes `withheld.csv`."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import pandas as pd

Action = Literal["to review", "withheld", "coarsened"]  # in the order of the list
UNDECLARED = "It is not declared, so nothing says that it is safe."


@dataclass
class Withheld:
    """The list for the custodian. It names no rare level, and gives no count of people."""

    items: dict[tuple[Action, str, str], list[str]] = field(default_factory=dict)

    def add(self, action: Action, where: str, what: str, why: str) -> None:
        """Note that `what`, in the file `where`, was withheld or coarsened, or needs a person's judgement."""
        names = self.items.setdefault((action, where, why), [])
        names += [what] * (what not in names)

    def table(self) -> pd.DataFrame:
        """The list, with one row for each action, file and reason."""
        rows = [(action, where, ", ".join(names), why) for (action, where, why), names in self.items.items()]
        rows.sort(key=lambda row: (get_args(Action).index(row[0]), row[1]))
        return pd.DataFrame(rows, columns=["action", "where", "what", "why"])
