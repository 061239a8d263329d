"""A synthetic release in the layout of the OPTN's STAR files, with the same identifiers."""

import polars as pl

from waitmark.simulate.registry.frames import RISK_FACTORS, SCORES, Tables, changes, stem_of
from waitmark.simulate.registry.liver import MELD_OFFSET
from waitmark.simulate.registry.people import ASIAN, BLACK, HISPANIC, WHITE
from waitmark.simulate.registry.release import Release

ETHCAT = {WHITE: 1, BLACK: 2, HISPANIC: 4, ASIAN: 5}

# Each STAR column, and the SRTR column or expression that fills it.
StarColumns = dict[str, str | pl.Expr]
REGISTRATION: StarColumns = {
    "WL_ID_CODE": pl.when(pl.col("CAN_SOURCE") != "L").then("PX_ID"),
    "PT_CODE": "PERS_ID",
    "INIT_DATE": "CAN_LISTING_DT",
    "END_DATE": pl.when(pl.col("CAN_SOURCE") == "A").then("CAN_ENDWLFU").otherwise("CAN_REM_DT"),
    "REM_CD": "CAN_REM_CD",
    "DEATH_DATE": "CAN_DEATH_DT",
    "COMPOSITE_DEATH_DATE": "PERS_OPTN_DEATH_DT",
    "TX_DATE": "REC_TX_DT",
    "PX_STAT": "TFL_LASTATUS",
    "PX_STAT_DATE": "TFL_LAFUDATE",
    "INIT_STAT": "CAN_INIT_STAT",
    "END_STAT": "CAN_LAST_STAT",
    "INIT_AGE": pl.col("CAN_AGE_IN_MONTHS_AT_LISTING") // 12,
    "GENDER": "CAN_GENDER",
    "ABO": "CAN_ABO",
    "ETHCAT": pl.col("CAN_RACE").replace_strict(ETHCAT),
    "BMI_TCR": "CAN_BMI",
    "DIAB": "CAN_DIAB_TY",
    "FUNC_STAT_TCR": "CAN_FUNCTN_STAT",
    "REGION": "REGION",
    "AGE_DON": "DON_AGE",
    "DON_TY": "DON_TY",
}
TRANSPLANTED_ORGAN = pl.when(pl.col("REC_TX_DT").is_not_null()).then("WL_ORG")
LUNG_REGISTRATION: StarColumns = {
    "WL_ORG": "WL_ORG",
    "ORGAN": TRANSPLANTED_ORGAN,
    "NUM_PREV_TX": "CAN_PREV_LU",
    "TCR_DGN": "CAN_DGN",
    "GROUPING": "CANHX_GROUPING",
    "HGT_CM_TCR": "CAN_HGT_CM",
    "INIT_HGT_CM_CALC": "CAN_HGT_CM",
    "HEMO_PA_MN_TCR": "CAN_PULM_ART_MEAN",
    "HEMO_SYS_TCR": "CANHX_CALC_PAP_SYST",
    "INIT_CREAT": "CANHX_CALC_SERUM_CREAT",
    "VENTILATOR_TCR": "CAN_VENTILATOR",
    "ECMO_TCR": "CAN_ECMO",
}
CPRA_PERCENT = (100 * pl.col("CANHX_CPRA")).round(2)
KIDNEY_REGISTRATION: StarColumns = {
    "WL_ORG": "WL_ORG",
    "ORGAN": TRANSPLANTED_ORGAN,
    "SSDMF_DEATH_DATE": "PERS_SSA_DEATH_DT",
    "INIT_HGT_CM": "CAN_HGT_CM",
    "NUM_PREV_TX": "CAN_PREV_KI",
    "DGN_TCR": "CAN_DGN",
    "DIALYSIS_DATE": "CAN_DIAL_DT",
    "ON_DIALYSIS": "CAN_ON_DIAL",
    "INIT_CPRA": CPRA_PERCENT,
    "ECD_DONOR": "DON_EXPAND_DON_KI",
}
LIVER_REGISTRATION: StarColumns = {
    "SSDMF_DEATH_DATE": "PERS_SSA_DEATH_DT",
    "INIT_HGT_CM": "CAN_HGT_CM",
    "NUM_PREV_TX": "CAN_PREV_LI",
    "DGN_TCR": "CAN_DGN",
    "MED_COND_TCR": "CAN_MED_COND",
    "MALIG_TCR": "CAN_MALIG",
}
LIVER_LABS: StarColumns = {
    "MELD_PELD_LAB_SCORE": pl.col("CANHX_OPTN_LAB_MELD") - MELD_OFFSET,
    "BILIRUBIN": "CANHX_BILI",
    "INR": "CANHX_INR",
    "SERUM_CREAT": "CANHX_SERUM_CREAT",
    "SERUM_SODIUM": "CANHX_SERUM_SODIUM",
    "ALBUMIN": "CANHX_ALBUMIN",
    "DIALYSIS_PRIOR_WEEK": "CANHX_DIAL_PRIOR_WEEK",
    "ASCITES": "CANHX_ASCITES",
    "ENCEPH": "CANHX_ENCEPH",
}
LUNG_SCORES: StarColumns = {
    "WL_ID_CODE": "PX_ID",
    "BEGIN_DT": "CANHX_LAS_SCORE_BEGIN_DT",
    "CALC_LAS": "CANHX_LAS_SCORE_CALC",
    "MATCH_LAS": "CANHX_LAS_SCORE_MATCH",
}
LUNG_RISK_FACTORS: StarColumns = {
    "WL_ID_CODE": "PX_ID",
    "CHG_DATE": "CANHX_CHG_DT",
    "GROUPING": "CANHX_GROUPING",
    "CALC_BMI": "CANHX_CALC_BMI",
    "CALC_FUNC_STAT": "CANHX_FUNCTN_STAT",
    "CALC_FVC_PRE": "CANHX_CALC_FVC_PREDICTED",
    "CALC_O2": "CANHX_CALC_O2_AMT",
    "CALC_SIX_MIN_WALK": "CANHX_CALC_SIX_MIN_WALK",
    "CALC_VENT_USE": "CANHX_CALC_VENTILATOR_USE",
    "DIABETES": "CANHX_CALC_DIAB",
}


def _registrations(srtr: Tables, own: StarColumns) -> pl.DataFrame:
    """STAR's main table, which also holds each registration's transplant and its first measurements."""
    transplants = srtr[stem_of(srtr, "tx_")].select("PX_ID", "TFL_LASTATUS", "TFL_LAFUDATE", "^DON_.*$")
    measurements = srtr.get(RISK_FACTORS, srtr[stem_of(srtr, "stathist_")])
    first = measurements.unique("PX_ID", keep="first").select("PX_ID", "^CANHX_.*$")
    return (
        srtr[stem_of(srtr, "cand_")]
        .join(transplants, on="PX_ID", how="left", maintain_order="left")
        .join(first, on="PX_ID", how="left", maintain_order="left")
        .join(srtr["institution"], left_on="CAN_LISTING_CTR_ID", right_on="CTR_ID", maintain_order="left")
        .select(**REGISTRATION, **own)
    )


def _change_log(srtr: Tables, own: StarColumns) -> pl.DataFrame:
    """STAR's history table.

    It has a row when a registration is added (A) or modified (M), and its last values again when it is removed (D).
    """
    moment = pl.col("CANHX_BEGIN_DT_TM")
    periods = srtr[stem_of(srtr, "stathist_")].sort("PX_ID", moment)
    removals = srtr[stem_of(srtr, "cand_")].select("PX_ID", "CAN_REM_DT").drop_nulls()
    removed = periods.filter(pl.col("PX_ID").is_last_distinct()).join(removals, on="PX_ID")
    removed = removed.with_columns(
        CANHX_BEGIN_DT_TM=pl.col("CAN_REM_DT").dt.combine(pl.time(23, 59)), CHG_TY=pl.lit("D")
    ).drop("CAN_REM_DT")
    kind = pl.when(pl.col("PX_ID").is_first_distinct()).then(pl.lit("A")).otherwise(pl.lit("M"))
    log = pl.concat([periods.with_columns(CHG_TY=kind), removed]).sort("PX_ID", moment)
    return log.select(
        WL_ID_CODE="PX_ID",
        CHG_DATE=moment.dt.date(),
        CHG_TIME=moment.dt.strftime("%H:%M:%S"),
        CHG_TY="CHG_TY",
        UNOS_CAND_STAT_CD="CANHX_STAT_CD",
        **own,
    )


def _of_organ(srtr: Tables, code: str) -> Tables:
    """The tables without the registrations for other organs, for a STAR file that holds only one."""
    return {stem: rows.filter(WL_ORG=code) if "WL_ORG" in rows.columns else rows for stem, rows in srtr.items()}


def star_tables(release: Release) -> dict[str, pl.DataFrame]:
    """Convert a synthetic release, defects included, into STAR's tables, by file stem.

    The lung score has a row only where it changes, and not for every day as in the SRTR's table.
    """
    srtr = release.srtr
    if "cand_liin" in srtr:
        livers = _of_organ(srtr, "LI")
        return {
            "LIVER_DATA": _registrations(livers, LIVER_REGISTRATION),
            "LIVER_WLHISTORY_DATA": _change_log(livers, LIVER_LABS),
        }
    if "cand_kipa" in srtr:
        return {
            "KIDPAN_DATA": _registrations(srtr, KIDNEY_REGISTRATION),
            "KIDPAN_WLHISTORY_DATA": _change_log(srtr, {"CPRA": CPRA_PERCENT}),
        }
    scores = changes(srtr[SCORES], ["CANHX_LAS_SCORE_CALC", "CANHX_LAS_SCORE_MATCH"])
    return {
        "THORACIC_DATA": _registrations(srtr, LUNG_REGISTRATION),
        "THORACIC_WLHISTORY_DATA": _change_log(srtr, {}),
        "THORACIC_LAS_AUDIT_DATA": scores.select(**LUNG_SCORES),
        "THORACIC_LAS_HISTORY_DATA": srtr[RISK_FACTORS].select(**LUNG_RISK_FACTORS),
    }
