"""A synthetic release in the layout of the OPTN's STAR files, with the same identifiers."""

from typing import TYPE_CHECKING

import polars as pl

from waitmark.errors import InputError
from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import stem_of
from waitmark.simulate.registry.organ import Star, StarColumns, Tables
from waitmark.simulate.registry.people import ASIAN, BLACK, HISPANIC, WHITE

if TYPE_CHECKING:
    from waitmark.simulate.registry.release import Release

ETHCAT = {WHITE: 1, BLACK: 2, HISPANIC: 4, ASIAN: 5}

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


def _registrations(srtr: Tables, star: Star, course: Course) -> pl.DataFrame:
    """STAR's main table, which also holds each registration's transplant and its first measurements."""
    transplants = srtr[stem_of(srtr, "tx_")].select("PX_ID", "TFL_LASTATUS", "TFL_LAFUDATE", "^(DON|REC_HCV)_.*$")
    first = srtr[star.first_values].unique("PX_ID", keep="first").select("PX_ID", "^CANHX_.*$")
    own = star.own_columns(course) if star.own_columns else first.select("PX_ID")
    return (
        srtr[stem_of(srtr, "cand_")]
        .join(own, on="PX_ID", how="left", maintain_order="left")
        .join(transplants, on="PX_ID", how="left", maintain_order="left")
        .join(first, on="PX_ID", how="left", maintain_order="left")
        .join(srtr["institution"], left_on="CAN_LISTING_CTR_ID", right_on="CTR_ID", maintain_order="left")
        .select(**REGISTRATION, **star.registration, **{name: name for name in own.columns[1:]})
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


def star_tables(release: "Release") -> Tables:
    """Convert a synthetic release, defects included, into STAR's tables, by file stem."""
    if (star := release.organ.star) is None:
        raise InputError("Waitmark has no STAR layout for this organ. Write the list as csv or parquet.")
    srtr = release.srtr if "WL_ORG" in star.registration else _of_organ(release.srtr, release.organ.code)
    return {
        f"{star.stem}_DATA": _registrations(srtr, star, release.course),
        f"{star.stem}_WLHISTORY_DATA": _change_log(srtr, star.change_log),
        **star.supplements(srtr),
    }
