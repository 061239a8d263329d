"""The layouts of OPTN's STAR files, from public analysis code. One table holds both registrations and transplants."""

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
    "diagnosis_code": "TCR_DGN",
    "score_day": "BEGIN_DT",
    "score": "CALC_LAS or MATCH_LAS",
    "risk_day": "CHG_DATE",
    "group_code": "GROUPING",
}


def _layout(organ: str, stem: str) -> Layout:
    is_liver = organ == "liver"
    main = table(
        f"{stem}_data",
        "wl_id_code init_date end_date rem_cd" + " wl_org" * (not is_liver),
        pattern=f"{stem}(_public_use)?_data",
        ids="wl_id_code pt_code",
        dates="init_date end_date death_date composite_death_date ssdmf_death_date tx_date px_stat_date",
        codes="wl_org rem_cd px_stat init_stat gender abo ethcat diab region func_stat_tcr med_cond_tcr malig_tcr "
        f"num_prev_tx don_ty {'dgn_tcr' if is_liver else 'tcr_dgn'}",
        numbers="init_age init_hgt_cm bmi_tcr age_don",
    )
    statuses = table(
        f"{stem}_wlhistory_data",
        "wl_id_code unos_cand_stat_cd",
        is_optional=not is_liver,
        ids="wl_id_code",
        dates="chg_date chg_dt",
        codes="chg_time chg_ty unos_cand_stat_cd" + " dialysis_prior_week ascites enceph" * is_liver,
        numbers="meld_peld_lab_score bilirubin inr serum_creat serum_sodium albumin" * is_liver,
    )
    roles = {"registrations": main, "statuses": statuses, "transplants": main}
    roles |= {} if is_liver else {"scores": _SCORES, "risks": _RISKS}
    return registry_layout("star", organ, roles, column_names=_COLUMN_NAMES)


STAR = {"star-lung": _layout("lung", "thoracic"), "star-liver": _layout("liver", "liver")}
