"""The registry codes that all organs share, from SRTR's code book. An organ and a study can add to them."""

from waitmark.organs.organ import YES_NO, Organ, classes
from waitmark.settings import CodeSettings


def _steps(first: int, last: int, step: int) -> str:
    return " ".join(map(str, range(first, last + 1, step)))


REMOVAL = classes(
    transplant="2-4 14 18 19 22",
    living_donor="15",
    operative_death="21 23",
    death="8",
    too_sick="5 13",
    removed="6 9 12 20 24",
    transfer="7 17",
    error="10 11 16",
)

WAITING_LISTS = ("lu", "hl", "hr", "li", "in", "ki", "kp", "pa", "pi")  # the values of WL_ORG

# The statuses 0 and 7099 occur in real histories, but are not in the code book. 6199 and 6299 look like the
# inactive codes, but are scores and so count as active.
STATUS = classes(
    active="7010 6002 6004 6010-6012 6020 6025 6029 6030 6040 6050 6101-6299 4010 4050 4060 1010 1020 1030 1090 "
    "1110-1160 3010 3020 5010",
    inactive="7999 7099 6999 4099 4999 1999 3999 5099 5999",
    ignore="0 4998",
)

# The codes of each column that answers one question. The views in `sql/` give the column `<name>_code`.
_SAYS_UNKNOWN = classes(unknown="u unk unknown 998")
ANSWERS = {
    "sex": classes(female="f", male="m"),
    "blood_type": classes(A="a a1 a2", AB="ab a1b a2b", B="b", O="o", unknown="z"),
    "hispanic": classes(yes="latino", no="nlatin"),
    "diabetes": classes(yes="2-5", no="1"),
    # No help means code 1, or a Karnofsky (2000 +) or Lansky (4000 +) score of 70% or more. 996 is an infant.
    "no_help": classes(
        yes=f"1 {_steps(2070, 2100, 10)} {_steps(4070, 4100, 10)}",
        no=f"2 3 {_steps(2010, 2060, 10)} {_steps(4010, 4060, 10)}",
        unknown="996",
    ),
    "hospitalised": classes(yes="1 2", no="3"),
    "living_donor": classes(yes="l", no="c"),
    "recipient_died": classes(yes="d", no="a l n r"),
    "earlier_transplant": YES_NO,
}

# In SRTR's files, the code for several races is the sum of theirs. Each is a multiple of 8.
SRTR_RACE = classes(
    other=f"{_steps(24, 3040, 8)} asian native pacific multi", white="8 white", black="16 black", unknown="1024"
)
STAR_RACE = classes(white="1", black="2", other="4-7 9")


def code_lists(organ: Organ, races: dict[str, str], extra: CodeSettings) -> dict[str, dict[str, str]]:
    """Return the class of each code, for each kind of code. The study's `extra` codes override ours."""
    answers = {**ANSWERS, **organ.answers, "race": races}
    ours = {"removal": REMOVAL, "status": STATUS} | {name: _SAYS_UNKNOWN | codes for name, codes in answers.items()}
    return {
        kind: ours.get(kind, {}) | organ.codes.get(kind, {}) | getattr(extra, kind) for kind in (*ours, *organ.codes)
    }
