"""Registry codes and what they count as, from SRTR's code book. A study can add to these or override them."""

from waitmark.settings import CodeSettings


def _classes(**codes: str) -> dict[str, str]:
    """Map each code to its class. A keyword names a class, and lists its codes: `"y 3-5"` is y, 3, 4 and 5."""
    spans = [(name, *span.partition("-")[::2]) for name, text in codes.items() for span in text.split()]
    return {
        str(code): name
        for name, first, last in spans
        for code in (range(int(first), int(last) + 1) if last else [first])
    }


def _steps(first: int, last: int, step: int) -> str:
    return " ".join(map(str, range(first, last + 1, step)))


REMOVAL = _classes(
    transplant="2-4 14 18 19 22",
    living_donor="15",
    operative_death="21 23",
    death="8",
    too_sick="5 13",
    removed="6 9 12 20 24",
    transfer="7 17",
    error="10 11 16",
)

# The codes of those who wait on several of the kidney, pancreas and kidney-pancreas lists. Each says which organ the
# person received, whichever list the registration is on. 40 is a move to the kidney-pancreas list alone.
KIDNEY_REMOVAL = _classes(transfer="40", kidney_transplant="41 43 44", pancreas_transplant="42 45")

ORGANS = ("lu", "hl", "hr", "li", "in", "ki", "kp", "pa", "pi")  # the values of WL_ORG

# The values of WL_ORG whose transplant includes each organ.
TRANSPLANTS_WITH = {"lung": ("lu", "hl"), "liver": ("li",), "kidney": ("ki", "kp")}

# The statuses 0 and 7099 occur in real lung histories, but are not in the code book. 6199 and 6299 look like the
# inactive codes, but are scores and so count as active.
STATUS = _classes(
    active="7010 6002 6004 6010-6012 6020 6025 6029 6030 6040 6050 6101-6299 4010 4050 4060 1010 1020 1030 1090 "
    "1110-1160 3010 3020 5010",
    inactive="7999 7099 6999 4099 4999 1999 3999 5099 5999",
    ignore="0 4998",
)

# The lung diagnosis groups, as transcribed from the allocation policy of 2021. Sarcoidosis (1605) is listed under A,
# and `sql/registry/candidates.sql` moves it to D if the mean pulmonary artery pressure is above 30.
LUNG_GROUP = _classes(
    A="100 103 105 107 109 111 113 114 116 214 412 1603 1605-1608 1611",
    B="200 202 203 205 206 208-210 212 216 218 220 1500-1502 1517 1548 1549 1600 1601 1614 1615",
    C="300 302 303 305 1602",
    D="106 213 215 217 219 400-409 411 413-420 422-424 432 434 437 438 440 441 444 446-449 451 453 1518-1525 "
    "1550-1557 1599 1604 1609 1610 1612 1613 1616 1617 1620",
)

# `other` lists the rest of the codes in SRTR's reporting table, so that a code which is new can be told from them.
DIAGNOSIS = {
    "lung": _classes(
        bronchiectasis="1608",
        eisenmenger="1500-1502 1548 1549",
        lam="1611",
        bronchiolitis="1612",
        other_fibrosis="1613",
        sarcoidosis="1605",
        other="999",
    ),
    "liver": _classes(
        acute="4100-4108 4110 4217 4218 4592 4593",
        cirrhosis="4200-4210 4212-4216 4219",
        cholestatic="4220 4230 4231 4235 4240-4242 4245 4250 4255 4260 4264",
        malignancy="4400-4405 4410 4420 4430",
        other="999 4265 4270-4272 4275 4280 4285 4290 4300-4308 4315 4450 4451 4455 4500 4510 4520 4597",
    ),
    "kidney": _classes(
        diabetes="3011 3012 3038 3039 3069-3071",
        hypertension="3034 3040 3051",
        polycystic="3008",
        glomerular="3000-3006 3016 3018 3024 3029 3031 3033 3035 3041-3043 3054 3064 3067 3068",
        other="999 3007 3009 3010 3013-3015 3017 3019-3023 3025-3028 3030 3032 3036 3037 3044-3050 3052 3053 "
        "3055-3063 3065 3066",
    ),
}

# The codes of each column that answers one question. The views in `sql/` give the column `<name>_code`.
_SAYS_UNKNOWN = _classes(unknown="u unk unknown 998")
_YES_NO = _classes(yes="y yes 1 true", no="n no 0 false")
_GRADED = _classes(yes="2 3", no="1 4")
ANSWERS = {
    "sex": _classes(female="f", male="m"),
    "blood_type": _classes(A="a a1 a2", AB="ab a1b a2b", B="b", O="o", unknown="z"),
    "hispanic": _classes(yes="latino", no="nlatin"),
    "diabetes": _classes(yes="2-5", no="1"),
    # No help means code 1, or a Karnofsky (2000 +) or Lansky (4000 +) score of 70% or more. 996 is an infant.
    "no_help": _classes(
        yes=f"1 {_steps(2070, 2100, 10)} {_steps(4070, 4100, 10)}",
        no=f"2 3 {_steps(2010, 2060, 10)} {_steps(4010, 4060, 10)}",
        unknown="996",
    ),
    "hospitalised": _classes(yes="1 2", no="3"),
    "lung_diabetes": _classes(yes="i n", no="x"),  # N does not stand for "no"
    "ventilator": _classes(yes="2 6 7", no="0 1 3-5"),  # only continuous mechanical ventilation counts
    "dialysis_kind": _classes(yes="2-5 999", no="1"),
    "ascites": _GRADED,
    "encephalopathy": _GRADED,
    "living_donor": _classes(yes="l", no="c"),
    "recipient_died": _classes(yes="d", no="a l n r"),
    **dict.fromkeys(("earlier_transplant", "malignancy", "ventilator_at_listing", "ecmo", "pco2_rise"), _YES_NO),
    **dict.fromkeys(("on_dialysis", "dialysis", "exception", "expanded_donor"), _YES_NO),
}

# In SRTR's files, the code for several races is the sum of theirs. Each is a multiple of 8.
SRTR_RACE = _classes(
    other=f"{_steps(24, 3040, 8)} asian native pacific multi", white="8 white", black="16 black", unknown="1024"
)
STAR_RACE = _classes(white="1", black="2", other="4-7 9")


def code_lists(organ: str, races: dict[str, str], extra: CodeSettings) -> dict[str, dict[str, str]]:
    """Return the class of each code, for each kind of code. The study's `extra` codes override ours."""
    ours = {
        "removal": REMOVAL | (KIDNEY_REMOVAL if organ == "kidney" else {}),
        "status": STATUS,
        "lung_group": LUNG_GROUP if organ == "lung" else {},
        "diagnosis": DIAGNOSIS[organ],
        **{name: _SAYS_UNKNOWN | codes for name, codes in (ANSWERS | {"race": races}).items()},
    }
    return {kind: codes | getattr(extra, kind) for kind, codes in ours.items()}
