"""The layouts of OPTN's STAR files, from public analysis code. One table holds both registrations and transplants."""

from waitmark.layouts.codes import STAR_RACE
from waitmark.layouts.layout import Layout
from waitmark.layouts.registry import registry_layout, table
from waitmark.organs.catalogue import ORGANS
from waitmark.organs.organ import Organ, Values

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
    "diagnosis_code": "DGN_TCR",
}
_VALUES = {
    "registrations": Values(
        coded={
            "sex": "GENDER", "blood_type": "ABO", "race": "ETHCAT", "diabetes": "DIAB", "no_help": "FUNC_STAT_TCR",
            "hospitalised": "MED_COND_TCR", "earlier_transplant": "NUM_PREV_TX",
        },
        measured={"age": "INIT_AGE", "height": "INIT_HGT_CM or another height", "bmi": "BMI_TCR"},
    ),
    "transplants": Values({"living_donor": "DON_TY", "recipient_died": "PX_STAT"}, {"donor_age": "AGE_DON"}),
}  # fmt: skip


def _layout(organ: Organ) -> Layout:
    own = organ.registries["star"]
    main = table(
        f"{own.stem}_data",
        "wl_id_code init_date end_date rem_cd" + " wl_org" * own.names_organ,
        own.columns.get("registrations"),
        pattern=f"{own.stem}(_public_use)?_data",
        ids="wl_id_code pt_code",
        dates="init_date end_date death_date composite_death_date ssdmf_death_date tx_date px_stat_date",
        codes="wl_org rem_cd px_stat init_stat gender abo ethcat diab region func_stat_tcr med_cond_tcr "
        "num_prev_tx don_ty",
        numbers="init_age init_hgt_cm init_hgt_cm_calc hgt_cm_tcr bmi_tcr age_don",
        levels="organ",
    )
    statuses = table(
        f"{own.stem}_wlhistory_data",
        "wl_id_code unos_cand_stat_cd",
        own.columns.get("statuses"),
        is_optional=not own.needs_statuses,
        ids="wl_id_code",
        dates="chg_date chg_dt",
        clocks="chg_time",
        codes="chg_ty unos_cand_stat_cd",
    )
    roles = {"registrations": main, "statuses": statuses, "transplants": main}
    return registry_layout("star", organ, roles, column_names=_COLUMN_NAMES, values=_VALUES, races=STAR_RACE)


STAR = {f"star-{name}": _layout(organ) for name, organ in ORGANS.items() if "star" in organ.registries}
