"""The layouts of OPTN's STAR files, from public analysis code. One table holds both registrations and transplants."""

from typing import Any

from waitmark.layouts.layout import Layout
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
    "sex": "GENDER",
    "abo": "ABO",
    "status_day": "CHG_DATE",
    "status_code": "UNOS_CAND_STAT_CD",
    "meld_code": "MELD_PELD_LAB_SCORE",
    "cpra": "CPRA",
    "score_day": "BEGIN_DT",
    "score": "CALC_LAS or MATCH_LAS",
    "risk_day": "CHG_DATE",
    "group_code": "GROUPING",
}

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
    return registry_layout("star", organ, roles, column_names=names)


STAR = {
    "star-lung": _layout("lung", "thoracic"),
    "star-liver": _layout("liver", "liver"),
    "star-kidney": _layout("kidney", "kidpan"),
}
