"""The adult heart list. No public source names STAR's file of laboratory values, so only SRTR's files are read."""

import math
from datetime import date

from waitmark.organs.organ import RACE_TERMS, YES_NO, Delivery, File, Organ, Step, Supplement, Values, classes

_SIX_STATUSES_FROM = date(2018, 10, 18)

# A form that justifies a status has a flag for each criterion of that status. These criteria show a device.
_CRITERIA = {
    1: "criteriaecmosupport criteriabivadsupport",
    2: "criterialvadsupport",
    3: "criteriavaecmosupport criterialvadsupport criterialvaddiscsupport",
    4: "criterialvadsupport",
}
_SRTR = Delivery(
    stem="thor",
    columns={
        "registrations": {"codes": "can_vad_ty can_vad1 can_ecmo can_iabp can_iv_inotrop can_ventilator can_dial"}
    },
    supplements={
        "labs": File(
            "riskstratdatahr",
            "px_id changedate",
            {
                "ids": "px_id wlregauditid",
                "dates": "changedate",
                "codes": "hrsevfailntbnptype",
                "numbers": "hrsevfailcreatinine hrsevfailbilirubin hrsevfailalbumin hrsevfailsodium hrsevfailbnp",
            },
        )
    },
    lookups=(
        File("justformhrdatalink", "wlregauditid justid", {"ids": "wlregauditid justid"}),
        *(
            File(f"justformhrstat{status}", f"justid {flags}", {"ids": "justid", "flags": flags})
            for status, flags in _CRITERIA.items()
        ),
    ),
    values={
        "registrations": Values(
            coded={
                "left_device": "CAN_VAD_TY",
                "durable_device": "CAN_VAD1",
                "ecmo": "CAN_ECMO",
                "balloon_pump": "CAN_IABP",
                "inotropes": "CAN_IV_INOTROP",
                "ventilator_at_listing": "CAN_VENTILATOR",
                "dialysis_kind": "CAN_DIAL",
            }
        ),
        "labs": Values(
            coded={"nt_pro_bnp": "HrSevFailNtBnpType"},
            measured={
                "creatinine": "HrSevFailCreatinine",
                "bilirubin": "HrSevFailBilirubin",
                "albumin": "HrSevFailAlbumin",
                "sodium": "HrSevFailSodium",
                "bnp": "HrSevFailBnp",
            },
        ),
    },
    column_names={"lab_day": "ChangeDate", "devices": "CAN_VAD_TY or CAN_ECMO"},
)

# 2110 to 2160 are the adult statuses 1 to 6. The others are the older 1A, 1B, 2 and 1, of which children keep three.
_STATUS = classes(active="2010 2020 2030 2090 2110 2120 2130 2140 2150 2160", inactive="2999")
_DIAGNOSIS = classes(
    dilated="1000-1006 1008-1049",
    ischaemic="1007 1200",
    restrictive="1050-1099",
    retransplant="1100-1199",
    hypertrophic="1201",
    valvular="1202",
    congenital="1203 1205-1207",
    other="999",
)
# The brands that the authors of US-CRS count as left ventricular devices. The rest of each series count as temporary.
_DURABLE_BRANDS = classes(no="201-237 301-331") | classes(
    yes="205 206 208 210 216 217 223 224 230-233 236 305 306 312-314 316 319 324-327 330", unknown="999"
)

# The terms of US-CRS (Zhang et al. 2024), whose outcome is death within six weeks. Its coefficients are not used.
# The first term gives the report its groups.
_BILIRUBIN = "log(bilirubin + 1)"
_BNP, _NT_PRO_BNP = "I((1 - nt_pro_bnp) * log(bnp + 1))", "I(nt_pro_bnp * log(bnp + 1))"
_US_CRS = ["lvad", "short_support", "albumin", _BILIRUBIN, "egfr", "sodium", _BNP, _NT_PRO_BNP]
_DEFAULTS = {
    "models": ["urgency"],  # benefit needs equal horizons, and six weeks is too short a time after a transplant
    "cleaning": {"organs": ["HR"], "first_value_days": 1},
    "cohort": {"min_age": 18, "listed_from": _SIX_STATUSES_FROM},  # the laboratory supplement begins then too
    "censoring": {
        "formula": ["allocation_status", "blood_type", "I(age / 10)", "female", *RACE_TERMS, "bmi", *_US_CRS]
    },
    "urgency": {"formula": _US_CRS, "horizon": 42.0, "spacing": 21.0},
    "post_transplant": {"formula": ["I(age / 10)", "female", "diabetes", _BILIRUBIN, "egfr", "lvad", "short_support"]},
}

_LABELS = {
    "allocation_status": "Allocation status",
    "balloon_pump": "Balloon pump at listing",
    "bnp": "BNP or NT-proBNP (pg/mL)",
    "egfr": "eGFR (mL/min/1.73 m\u00b2)",
    "inotropes": "Inotropes at listing",
    "lvad": "Durable left ventricular device",
    "nt_pro_bnp": "The BNP test is NT-proBNP",
    "short_support": "ECMO or a temporary surgical device, at any time",
    "status": "Heart status (1 is the most urgent)",
    "ventilator": "On a ventilator at listing",
    _BILIRUBIN: "Log of bilirubin plus 1",
    _BNP: "Log of BNP plus 1",
    _NT_PRO_BNP: "Log of NT-proBNP plus 1",
}
_STEPS = {
    "egfr": Step("eGFR, per 10 mL/min/1.73 m\u00b2", 10),
    "status": Step("Heart status, per step towards 6"),
    _BILIRUBIN: Step("Bilirubin plus 1 mg/dL, per doubling", math.log(2)),
    _BNP: Step("BNP, per doubling", math.log(2)),
    _NT_PRO_BNP: Step("NT-proBNP, per doubling", math.log(2)),
}

HEART = Organ(
    name="heart",
    code="HR",
    transplants_with=("hr", "hl"),
    registries={"srtr": _SRTR},
    supplements={
        "labs": Supplement(
            "lab",
            "the heart laboratory supplement",
            ("creatinine", "egfr", "bilirubin", "albumin", "sodium", "bnp", "nt_pro_bnp"),
        )
    },
    suites={"labs": "labs", "devices": "registrations"},
    codes={"status": _STATUS, "diagnosis": _DIAGNOSIS},
    answers={
        "left_device": classes(
            yes="2 5", no="1 3 4", unknown="6"
        ),  # 3 is right, 4 an artificial heart, and 5 both sides
        "durable_device": _DURABLE_BRANDS,
        "dialysis_kind": classes(yes="2-5 999", no="1"),
        "nt_pro_bnp": {"nt pro bnp": "yes", "bnp": "no"},
        **dict.fromkeys(("ecmo", "balloon_pump", "inotropes", "ventilator_at_listing"), YES_NO),
    },
    limits={"bnp": (0, 500_000)},
    feeds={"creatinine": ("creatinine", "egfr")},
    carried_by={
        "creatinine": ("egfr",),
        "dialysis": ("egfr",),
        "status": ("allocation_status",),
        "allocation_status": ("status",),
    },
    defaults=_DEFAULTS,
    score="status",
    higher_is_sicker=False,
    labels=_LABELS,
    steps=_STEPS,
)
