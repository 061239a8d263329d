"""The layouts of OPTN's STAR files, from public analysis code. One table holds both registrations and transplants."""

from typing import Any

from waitmark.layouts.codes import STAR_RACE
from waitmark.layouts.layout import Layout, Values
from waitmark.layouts.registry import registry_layout, table

_SCORES = table(
    "thoracic_las_audit_data",
    "wl_id_code begin_dt",
    is_optional=True,
    ids="wl_id_code",
    dates="begin_dt",
    numbers="calc_las match_las",
)
_RISKS = table(
    "thoracic_las_history_data",
    "wl_id_code chg_date",
    is_optional=True,
    ids="wl_id_code",
    dates="chg_date",
    codes="grouping calc_func_stat calc_vent_use diabetes",
    numbers="calc_bmi calc_fvc_pre calc_o2 calc_six_min_walk",
)
_COLUMN_NAMES = {
    "registration": "WL_ID_CODE",
    "organ": "WL_ORG",
    "removal_code": "REM_CD",
    "removal_day": "END_DATE",
    "first_status_code": "INIT_STAT",
    "listed_day": "INIT_DATE",
    "transplant_day": "TX_DATE",
    "transplanted_organ": "ORGAN",
    "death_day": "COMPOSITE_DEATH_DATE, DEATH_DATE or another date of death",
    "status_day": "CHG_DATE",
    "status_code": "UNOS_CAND_STAT_CD",
    "meld_code": "MELD_PELD_LAB_SCORE",
    "cpra": "CPRA",
    "score_day": "BEGIN_DT",
    "score": "CALC_LAS or MATCH_LAS",
    "risk_day": "CHG_DATE",
    "group_code": "GROUPING",
}
_RISK_VALUES = Values(
    coded={"lung_diabetes": "DIABETES", "no_help": "CALC_FUNC_STAT", "ventilator": "CALC_VENT_USE"},
    measured={"bmi": "CALC_BMI", "fvc": "CALC_FVC_PRE", "oxygen": "CALC_O2", "walk": "CALC_SIX_MIN_WALK"},
)
_LIVER_VALUES = Values(
    coded={"dialysis": "DIALYSIS_PRIOR_WEEK", "ascites": "ASCITES", "encephalopathy": "ENCEPH"},
    measured={
        "bilirubin": "BILIRUBIN", "inr": "INR", "creatinine": "SERUM_CREAT", "sodium": "SERUM_SODIUM",
        "albumin": "ALBUMIN",
    },
)  # fmt: skip

# The columns that only one organ's main table has, and likewise for its history, by their kind.
_OWN_REGISTRATIONS = {
    "lung": {
        "codes": "tcr_dgn malig_tcr",
        "numbers": "hemo_pa_mn_tcr hemo_sys_tcr init_creat ventilator_tcr ecmo_tcr",
        "levels": "grouping",
    },
    "liver": {"codes": "dgn_tcr malig_tcr"},
    "kidney": {
        "codes": "dgn_tcr malig_tcr_ki ecd_donor",
        "dates": "dialysis_date",
        "numbers": "init_cpra",
        "levels": "on_dialysis",
    },
}
_OWN_STATUSES = {
    "lung": {},
    "liver": {
        "codes": "dialysis_prior_week ascites enceph",
        "numbers": "meld_peld_lab_score bilirubin inr serum_creat serum_sodium albumin",
    },
    "kidney": {"numbers": "cpra"},
}


def _joined(own: dict[str, str], **shared: str) -> dict[str, Any]:
    """Join an organ's own columns of each kind to those that every organ has."""
    return {kind: f"{shared.get(kind, '')} {own.get(kind, '')}" for kind in shared | own}


def _values(organ: str) -> dict[str, Values]:
    coded = {
        "sex": "GENDER", "blood_type": "ABO", "race": "ETHCAT", "diabetes": "DIAB", "no_help": "FUNC_STAT_TCR",
        "hospitalised": "MED_COND_TCR", "earlier_transplant": "NUM_PREV_TX",
    }  # fmt: skip
    measured = {"age": "INIT_AGE", "height": "INIT_HGT_CM or another height", "bmi": "BMI_TCR"}
    donor, donor_age = {"living_donor": "DON_TY", "recipient_died": "PX_STAT"}, {"donor_age": "AGE_DON"}
    if organ == "lung":
        coded |= {"ventilator_at_listing": "VENTILATOR_TCR", "ecmo": "ECMO_TCR"}
        measured |= {"pa_mean": "HEMO_PA_MN_TCR", "pa_systolic": "HEMO_SYS_TCR", "creatinine": "INIT_CREAT"}
    elif organ == "liver":
        coded |= {"malignancy": "MALIG_TCR"}
    else:
        coded |= {"on_dialysis": "ON_DIALYSIS"}
        measured |= {"first_cpra": "INIT_CPRA"}
        donor |= {"expanded_donor": "ECD_DONOR"}
    histories = {"lung": {"risks": _RISK_VALUES}, "liver": {"statuses": _LIVER_VALUES}, "kidney": {}}[organ]
    return {"registrations": Values(coded, measured), **histories, "transplants": Values(donor, donor_age)}


def _layout(organ: str, stem: str) -> Layout:
    is_lung = organ == "lung"
    main = table(
        f"{stem}_data",
        "wl_id_code init_date end_date rem_cd" + " wl_org" * (organ != "liver"),
        pattern=f"{stem}(_public_use)?_data",
        **_joined(
            _OWN_REGISTRATIONS[organ],
            ids="wl_id_code pt_code",
            dates="init_date end_date death_date composite_death_date ssdmf_death_date tx_date px_stat_date",
            codes="wl_org rem_cd px_stat init_stat gender abo ethcat diab region func_stat_tcr med_cond_tcr "
            "num_prev_tx don_ty",
            numbers="init_age init_hgt_cm init_hgt_cm_calc hgt_cm_tcr bmi_tcr age_don",
            levels="organ",
        ),
    )
    statuses = table(
        f"{stem}_wlhistory_data",
        "wl_id_code unos_cand_stat_cd",
        is_optional=is_lung,
        **_joined(
            _OWN_STATUSES[organ],
            ids="wl_id_code",
            dates="chg_date chg_dt",
            clocks="chg_time",
            codes="chg_ty unos_cand_stat_cd",
        ),
    )
    roles = {"registrations": main, "statuses": statuses, "transplants": main}
    roles |= {"scores": _SCORES, "risks": _RISKS} if is_lung else {}
    names = _COLUMN_NAMES | {"diagnosis_code": "TCR_DGN" if is_lung else "DGN_TCR"}
    return registry_layout("star", organ, roles, column_names=names, values=_values(organ), races=STAR_RACE)


STAR = {
    "star-lung": _layout("lung", "thoracic"),
    "star-liver": _layout("liver", "liver"),
    "star-kidney": _layout("kidney", "kidpan"),
}
