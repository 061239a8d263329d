"""The layouts of SRTR's Standard Analysis Files.

They follow the registry's public data dictionary (release 2203) and public analysis code.
"""

from waitmark.layouts.codes import SRTR_RACE
from waitmark.layouts.layout import Layout
from waitmark.layouts.registry import registry_layout, table
from waitmark.organs.catalogue import ORGANS
from waitmark.organs.organ import Organ, Values

_DEATHS = "pers_optn_death_dt pers_ssa_death_dt pers_restrict_death_dt"

_INSTITUTION = table("institution", "region", is_optional=True, ids="ctr_id", codes="ctr_cd ctr_ty region")
_COLUMN_NAMES = {
    "registration": "PX_ID",
    "organ": "WL_ORG",
    "removal_code": "CAN_REM_CD",
    "removal_day": "CAN_REM_DT",
    "first_status_code": "CAN_INIT_STAT",
    "listed_day": "CAN_LISTING_DT",
    "transplant_day": "REC_TX_DT",
    "death_day": "PERS_OPTN_DEATH_DT, PERS_SSA_DEATH_DT or another date of death",
    "status_day": "CANHX_BEGIN_DT",
    "status_code": "CANHX_STAT_CD",
    "diagnosis_code": "CAN_DGN",
}


def _values(organ: Organ) -> dict[str, Values]:
    coded = {
        "sex": "CAN_GENDER", "blood_type": "CAN_ABO", "race": "CAN_RACE", "hispanic": "CAN_ETHNICITY_SRTR",
        "diabetes": "CAN_DIAB_TY", "no_help": "CAN_FUNCTN_STAT", "hospitalised": "CAN_MED_COND",
        "earlier_transplant": f"CAN_PREV_{organ.code}",
    }  # fmt: skip
    measured = {"age": "CAN_AGE_IN_MONTHS_AT_LISTING", "height": "CAN_HGT_CM", "bmi": "CAN_BMI"}
    donor, donor_age = {"living_donor": "DON_TY", "recipient_died": "TFL_LASTATUS"}, {"donor_age": "DON_AGE"}
    return {"registrations": Values(coded, measured), "transplants": Values(donor, donor_age)}


def _layout(organ: Organ) -> Layout:
    files, own, letters = organ.registries["srtr"].stem, organ.registries["srtr"].columns, organ.code.lower()
    registrations = table(
        f"cand_{files}",
        "px_id wl_org can_listing_dt can_rem_dt can_rem_cd",
        own.get("registrations"),
        pattern=rf"cand_{files}_?\d*",
        ids="px_id pers_id can_listing_ctr_id",
        dates=f"can_listing_dt can_rem_dt can_death_dt rec_tx_dt can_endwlfu {_DEATHS}",
        codes="wl_org can_source can_rem_cd can_init_stat can_listing_ctr_cd can_listing_ctr_ty can_gender can_abo "
        f"can_race can_race_srtr can_dgn can_diab_ty can_functn_stat can_med_cond can_malig can_prev_{letters}",
        numbers="can_age_in_months_at_listing can_hgt_cm can_wgt_kg can_bmi",
        # The age is not read as a number, since a formatted export holds bands of age.
        levels="can_age_at_listing can_ethnicity_srtr",
    )
    statuses = table(
        f"stathist_{files}",
        "px_id canhx_begin_dt canhx_stat_cd",
        own.get("statuses"),
        pattern=rf"stathist_{files}_?\d*",
        ids="px_id",
        dates="canhx_begin_dt canhx_end_dt canhx_begin_dt_tm",
        codes="canhx_stat_cd",
    )
    transplants = table(
        f"tx_{letters}",
        "px_id rec_tx_dt",
        own.get("transplants"),
        pattern=rf"tx_{letters}_?\d*",
        is_optional=True,
        ids="px_id",
        dates=f"rec_tx_dt tfl_lafudate tfl_endtxfu tfl_death_dt {_DEATHS}",
        codes="tfl_lastatus don_ty",
        numbers="don_age",
    )
    roles = {"registrations": registrations, "statuses": statuses, "transplants": transplants}
    return registry_layout(
        "srtr", organ, roles, _INSTITUTION, column_names=_COLUMN_NAMES, values=_values(organ), races=SRTR_RACE
    )


SRTR = {f"srtr-{name}": _layout(organ) for name, organ in ORGANS.items() if "srtr" in organ.registries}
