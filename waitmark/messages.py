"""Messages that carry their counts of people as values, so that a report can hide the small ones."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from waitmark.wording import counted

_NUMBER_AND_WORD = re.compile(r"(?<![\w.,])((?:0|[1-9]\d{0,2})(?:,\d{3})*) ([^\W\d]+)")


@dataclass(frozen=True)
class Headcount:
    """A number of people or of their records, with its noun in the singular if the sentence gives one."""

    number: int
    noun: str = ""

    def __str__(self) -> str:
        return counted(self.number, self.noun) if self.noun else f"{self.number:,}"


@dataclass(frozen=True)
class Subgroup:
    """Those who have the value `group` in the column `by`."""

    by: str
    group: str

    def __str__(self) -> str:
        return f"{self.by} = {self.group}"


class Message(str):
    """Text that remembers the parts it was joined from. Its plain parts must hold no count of people.

    Formatting a message into other text gives a plain `str`, which `as_message` then treats with suspicion.

    >>> Message("Of 4 windows, one holds ", Headcount(1, "candidate"), ".")
    'Of 4 windows, one holds 1 candidate.'
    """

    parts: tuple[str | Headcount | Subgroup, ...]

    def __new__(cls, *parts: str | Headcount | Subgroup) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(x for part in parts for x in (part.parts if isinstance(part, Message) else [part]))
        return message


def listed(items: Iterable[str | Headcount | Subgroup], last: str = " and ") -> Message:
    """Join items as in a sentence, with commas between them and `last` before the final one."""
    *others, final = items
    parts = [x for item in others for x in (", ", item)][1:]
    return Message(*parts, last if others else "", final)


def as_message(text: str) -> Message:
    """A message as it is, or else text that does not say where its counts are, such as an error's or a user's.

    In such text, every whole number that stands before a word is taken for a count. So too much may be hidden, but
    never too little.

    >>> as_message("no value in 1 row (first at row 7)").parts
    ('no value in ', Headcount(number=1, noun='row'), ' (first at row 7)')
    """
    if isinstance(text, Message):
        return text
    first, *rest = _NUMBER_AND_WORD.split(text)
    parts: list[str | Headcount] = [first]
    for digits, word, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        count = Headcount(int(digits.replace(",", "")), word * (digits == "1"))  # a singular would give the 1 away
        parts += [count, after if count.noun else f" {word}{after}"]
    return Message(*parts)
