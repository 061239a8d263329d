"""The layouts of SRTR's Standard Analysis Files.

They follow the registry's public data dictionary (release 2203) and public analysis code.
"""

from waitmark.layouts.codes import SRTR_RACE
from waitmark.layouts.layout import Layout, Values
from waitmark.layouts.registry import registry_layout, table

_DEATHS = "pers_optn_death_dt pers_ssa_death_dt pers_restrict_death_dt"
_LIVER_NUMBERS = (
    "canhx_optn_lab_meld canhx_srtr_lab_meld canhx_exc_flg canhx_bili canhx_inr canhx_serum_creat canhx_serum_sodium "
    "canhx_albumin"
)

_INSTITUTION = table("institution", "region", is_optional=True, ids="ctr_id", codes="ctr_cd ctr_ty region")
_SCORES = table(
    "las_saf",
    "px_id canhx_las_score_begin_dt",
    pattern=r"las_saf_?\d*|lu_alloc_scores_?\d*",
    is_optional=True,
    ids="px_id",
    dates="canhx_las_score_begin_dt",
    numbers="canhx_las_score_calc canhx_las_score_match",
)
_RISKS = table(
    "lu_alloc",
    "px_id canhx_chg_dt",
    pattern=r"lu_alloc_?\d*",
    is_optional=True,
    ids="px_id",
    dates="canhx_chg_dt",
    codes="canhx_grouping canhx_calc_diab canhx_calc_ventilator_use canhx_functn_stat canhx_pco2_threshold_chg",
    numbers="canhx_calc_bmi canhx_calc_fvc_predicted canhx_calc_o2_amt canhx_calc_pap_mean canhx_calc_pap_syst "
    "canhx_calc_pco2 canhx_calc_serum_creat canhx_calc_six_min_walk canhx_ci canhx_cvp_int",
)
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
    "cpra": "CANHX_CPRA",
    "meld_code": "CANHX_OPTN_LAB_MELD or CANHX_SRTR_LAB_MELD",
    "diagnosis_code": "CAN_DGN",
    "score_day": "CANHX_LAS_SCORE_BEGIN_DT",
    "score": "CANHX_LAS_SCORE_CALC or _MATCH",
    "risk_day": "CANHX_CHG_DT",
    "group_code": "CANHX_GROUPING",
}
_RISK_VALUES = Values(
    coded={
        "lung_diabetes": "CANHX_CALC_DIAB", "no_help": "CANHX_FUNCTN_STAT", "ventilator": "CANHX_CALC_VENTILATOR_USE",
        "pco2_rise": "CANHX_PCO2_THRESHOLD_CHG",
    },
    measured={
        "bmi": "CANHX_CALC_BMI", "fvc": "CANHX_CALC_FVC_PREDICTED", "oxygen": "CANHX_CALC_O2_AMT",
        "pa_mean": "CANHX_CALC_PAP_MEAN", "pa_systolic": "CANHX_CALC_PAP_SYST", "pco2": "CANHX_CALC_PCO2",
        "creatinine": "CANHX_CALC_SERUM_CREAT", "walk": "CANHX_CALC_SIX_MIN_WALK", "cardiac_index": "CANHX_CI",
        "cvp": "CANHX_CVP_INT",
    },
)  # fmt: skip
_LIVER_VALUES = Values(
    coded={
        "dialysis": "CANHX_DIAL_PRIOR_WEEK", "ascites": "CANHX_ASCITES", "encephalopathy": "CANHX_ENCEPH",
        "exception": "CANHX_EXC_FLG",
    },
    measured={
        "bilirubin": "CANHX_BILI", "inr": "CANHX_INR", "creatinine": "CANHX_SERUM_CREAT",
        "sodium": "CANHX_SERUM_SODIUM", "albumin": "CANHX_ALBUMIN",
    },
)  # fmt: skip


def _values(organ: str, letters: str) -> dict[str, Values]:
    coded = {
        "sex": "CAN_GENDER", "blood_type": "CAN_ABO", "race": "CAN_RACE", "hispanic": "CAN_ETHNICITY_SRTR",
        "diabetes": "CAN_DIAB_TY", "no_help": "CAN_FUNCTN_STAT", "hospitalised": "CAN_MED_COND",
        "earlier_transplant": f"CAN_PREV_{letters.upper()}",
    }  # fmt: skip
    measured = {"age": "CAN_AGE_IN_MONTHS_AT_LISTING", "height": "CAN_HGT_CM", "bmi": "CAN_BMI"}
    donor, donor_age = {"living_donor": "DON_TY", "recipient_died": "TFL_LASTATUS"}, {"donor_age": "DON_AGE"}
    if organ == "lung":
        coded |= {"ventilator_at_listing": "CAN_VENTILATOR", "ecmo": "CAN_ECMO"}
        measured |= {"pa_mean": "CAN_PULM_ART_MEAN"}
    elif organ == "liver":
        coded |= {"malignancy": "CAN_MALIG"}
    else:
        coded |= {"on_dialysis": "CAN_ON_DIAL", "dialysis_kind": "CAN_DIAL"}
        donor |= {"expanded_donor": "DON_EXPAND_DON_KI"}
    histories = {"lung": {"risks": _RISK_VALUES}, "liver": {"statuses": _LIVER_VALUES}, "kidney": {}}[organ]
    return {"registrations": Values(coded, measured), **histories, "transplants": Values(donor, donor_age)}


def _layout(organ: str, files: str, letters: str) -> Layout:
    is_lung, is_liver, is_kidney = (organ == name for name in ("lung", "liver", "kidney"))
    registrations = table(
        f"cand_{files}",
        "px_id wl_org can_listing_dt can_rem_dt can_rem_cd",
        pattern=rf"cand_{files}_?\d*",
        ids="px_id pers_id can_listing_ctr_id",
        dates=f"can_listing_dt can_rem_dt can_death_dt rec_tx_dt can_endwlfu {_DEATHS}" + " can_dial_dt" * is_kidney,
        codes="wl_org can_source can_rem_cd can_init_stat can_listing_ctr_cd can_listing_ctr_ty can_gender can_abo "
        f"can_race can_race_srtr can_dgn can_diab_ty can_functn_stat can_med_cond can_malig can_prev_{letters}",
        numbers="can_age_in_months_at_listing can_hgt_cm can_wgt_kg can_bmi"
        + " can_pulm_art_mean can_ventilator can_ecmo" * is_lung
        + " can_dial" * is_kidney,
        # The age is not read as a number, since a formatted export holds bands of age.
        levels="can_age_at_listing can_ethnicity_srtr" + " can_on_dial" * is_kidney,
    )
    statuses = table(
        f"stathist_{files}",
        "px_id canhx_begin_dt canhx_stat_cd",
        pattern=rf"stathist_{files}_?\d*",
        ids="px_id",
        dates="canhx_begin_dt canhx_end_dt canhx_begin_dt_tm",
        codes="canhx_stat_cd" + " canhx_dial_prior_week canhx_ascites canhx_enceph" * is_liver,
        numbers=_LIVER_NUMBERS * is_liver + "canhx_cpra" * is_kidney,
    )
    transplants = table(
        f"tx_{letters}",
        "px_id rec_tx_dt",
        pattern=rf"tx_{letters}_?\d*",
        is_optional=True,
        ids="px_id",
        dates=f"rec_tx_dt tfl_lafudate tfl_endtxfu tfl_death_dt {_DEATHS}",
        codes="tfl_lastatus don_ty don_expand_don_ki",
        numbers="don_age",
    )
    roles = {"registrations": registrations, "statuses": statuses, "transplants": transplants}
    return registry_layout(
        "srtr",
        organ,
        roles | ({"scores": _SCORES, "risks": _RISKS} if is_lung else {}),
        _INSTITUTION,
        column_names=_COLUMN_NAMES,
        values=_values(organ, letters),
        races=SRTR_RACE,
    )


SRTR = {
    "srtr-lung": _layout("lung", "thor", "lu"),
    "srtr-liver": _layout("liver", "liin", "li"),
    "srtr-kidney": _layout("kidney", "kipa", "ki"),
}
