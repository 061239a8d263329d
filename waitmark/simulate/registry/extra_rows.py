"""Defects that add registrations: people outside the cohort, and second registrations of people in it."""

import polars as pl

from waitmark.simulate.registry.draft import DAYS_LISTED, ID_SHIFT, Draft
from waitmark.simulate.registry.people import CENTRES, REGIONS

LEFT_ALIVE = pl.col("CAN_REM_CD").is_in([6, 9, 12, 13, 24])
NEW_REGISTRATION = pl.col("PX_ID") + ID_SHIFT
NEXT_CENTRE_IN_REGION = (pl.col("CAN_LISTING_CTR_ID") - 1 + REGIONS) % CENTRES + 1


def _add_strangers(draft: Draft, chosen: pl.DataFrame, stems: list[str], **values: pl.Expr) -> None:
    """Copy the chosen registrations as other people, with some columns changed."""
    values |= {name: pl.col(name) + ID_SHIFT for name in ("PX_ID", "PERS_ID", "TRR_ID")}
    for stem in [draft.candidates, *stems]:
        rows = draft.rows(stem, chosen)
        draft.add(stem, rows.with_columns(**{name: value for name, value in values.items() if name in rows.columns}))


def other_organs(draft: Draft) -> None:
    """Add people who are listed for another organ."""
    code, status = draft.organ.other_list
    statuses = dict.fromkeys(("CAN_INIT_STAT", "CAN_LAST_STAT", "CANHX_STAT_CD"), pl.lit(status))
    _add_strangers(draft, draft.pick(pl.col("REC_TX_DT").is_null()), [draft.statuses], WL_ORG=pl.lit(code), **statuses)


def never_listed(draft: Draft) -> None:
    """Add recipients of a living donor's organ who were never on the list."""
    empty = dict.fromkeys(
        ("CAN_LISTING_DT", "CAN_REM_DT", "CAN_REM_CD", "CAN_INIT_STAT", "CAN_LAST_STAT"), pl.lit(None)
    )
    chosen = draft.pick(pl.col("REC_TX_DT").is_not_null())
    _add_strangers(draft, chosen, [draft.transplants], CAN_SOURCE=pl.lit("L"), DON_TY=pl.lit("L"), **empty)


def listed_in_error(draft: Draft) -> None:
    """Add registrations whose removal code, 10, says that they were made in error."""
    _add_strangers(draft, draft.pick(LEFT_ALIVE), [*draft.histories], CAN_REM_CD=pl.lit(10))


def removed_before_listing(draft: Draft) -> None:
    """Add registrations whose removal is dated before their listing."""
    too_early = pl.col("CAN_LISTING_DT") - pl.duration(days=10)
    _add_strangers(draft, draft.pick(LEFT_ALIVE), [*draft.histories], CAN_REM_DT=too_early)


def children(draft: Draft) -> None:
    """Add candidates who are aged 2 to 10 at listing."""
    chosen = draft.pick(pl.col("REC_TX_DT").is_null())
    months = 24 + pl.col("PX_ID") % 108
    _add_strangers(draft, chosen, [*draft.histories], CAN_AGE_IN_MONTHS_AT_LISTING=months, CAN_HGT_CM=pl.lit(115.0))


def _pick_with_midpoint(draft: Draft) -> pl.DataFrame:
    chosen = draft.pick(DAYS_LISTED >= 30)
    return chosen.with_columns(midpoint=pl.col("CAN_LISTING_DT") + pl.duration(days=DAYS_LISTED // 2))


def _history_with_midpoint(draft: Draft, stem: str, chosen: pl.DataFrame) -> pl.DataFrame:
    return draft.rows(stem, chosen).join(chosen.select("PX_ID", "midpoint"), on="PX_ID", maintain_order="left")


def _second_half(rows: pl.DataFrame, begin: str) -> pl.DataFrame:
    """The history that is in force from the midpoint of a wait on, moved to the second registration."""
    superseded = (pl.col(begin).shift(-1).over("PX_ID") <= pl.col("midpoint")).fill_null(False)
    rows = rows.filter(~superseded).with_columns(NEW_REGISTRATION, pl.max_horizontal(begin, "midpoint").alias(begin))
    if "CANHX_BEGIN_DT_TM" in rows.columns:
        return rows.with_columns(CANHX_BEGIN_DT_TM=pl.col(begin).dt.combine(pl.col("CANHX_BEGIN_DT_TM").dt.time()))
    return rows


def concurrent_registrations(draft: Draft) -> None:
    """Have a second centre list some people too, from halfway through their wait.

    A transplant at the first centre closes the second registration with code 14.
    """
    chosen = _pick_with_midpoint(draft)
    second = chosen.with_columns(
        NEW_REGISTRATION,
        NEXT_CENTRE_IN_REGION,
        CAN_LISTING_DT="midpoint",
        CAN_REM_CD=pl.when(pl.col("REC_TX_DT").is_not_null()).then(14).otherwise("CAN_REM_CD"),
        REC_TX_DT=None,
    )
    draft.add(draft.candidates, second)
    for stem, begin in draft.histories.items():
        draft.add(stem, _second_half(_history_with_midpoint(draft, stem, chosen), begin))


def transfers(draft: Draft) -> None:
    """Move some people to another centre halfway through their wait.

    The first registration closes with code 7. The second keeps the listing date, and has the outcome.
    """
    chosen = _pick_with_midpoint(draft)
    first = chosen.with_columns(
        CAN_SOURCE=pl.lit("R"), CAN_REM_DT="midpoint", CAN_REM_CD=7, CAN_DEATH_DT=None, REC_TX_DT=None
    )
    draft.replace(draft.candidates, chosen, first)
    draft.add(draft.candidates, chosen.with_columns(NEW_REGISTRATION, NEXT_CENTRE_IN_REGION))
    draft.update(draft.transplants, chosen, PX_ID=NEW_REGISTRATION)
    for stem, begin in draft.histories.items():
        rows = _history_with_midpoint(draft, stem, chosen)
        before = rows.filter(pl.col(begin) < pl.col("midpoint"))
        if stem == draft.statuses:
            before = before.with_columns(pl.min_horizontal("CANHX_END_DT", "midpoint"))
        draft.replace(stem, chosen, pl.concat([before, _second_half(rows, begin)]))
