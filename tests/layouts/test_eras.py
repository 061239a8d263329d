"""A field that stops or starts, and the end of the lung allocation score, in edited synthetic releases."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import Shell

from waitmark.analyses.futures import Known, results
from waitmark.analyses.waitlist import open_waitlist
from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.refresh import gating
from waitmark.refresh.preview import preview_cohort
from waitmark.refresh.version import Version
from waitmark.scoring.waiting import extract_on_day, waiting_list
from waitmark.stats.arrays import floats, ints
from waitmark.stats.eras import blank_era
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.cross_sections import section_days
from waitmark.warehouse.recipients import build_population, build_recipients
from waitmark.warehouse.score_end import last_scored_day

LAST_DAY = day_of(date(2023, 3, 8))
CANDIDATES = {"lung": "cand_thor", "liver": "cand_liin", "kidney": "cand_kipa"}
IMPUTE = '[cohort]\nmissing = "impute"\n'


class Release(Shell):
    """A synthetic release of 300 candidates. It is read once, after its edits, and can be gated under any study."""

    def __init__(self, folders, organ):
        super().__init__(folders.mktemp(organ))
        assert self("synthesize", self.folder, "--organ", organ, "--candidates", 300).code == 0
        self.stated, self.table, self.read = self.study.read_text(), CANDIDATES[organ], {}

    @property
    def candidates(self):
        return pd.read_csv(self.extract / f"{self.table}.csv")

    def blank(self, columns, since="", before="9999", table=None, by="CAN_LISTING_DT"):
        def change(rows):
            rows.loc[(rows[by] >= since) & (rows[by] < before), columns] = None

        self.edit(table or self.table, change)
        return self

    def gated(self, settings=""):
        self.study.write_text(self.stated + settings)
        version, workspace = Version.of(self.study), Workspace.open(self.workspace)
        if (key := version.study.extract.model_dump_json()) not in self.read:
            self.read[key] = gating.read_extract(workspace, Known(version))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(gating, "validate", None)  # the SQL flags alone, which are much quicker
            return gating.gate_extract(workspace, version, self.read[key]).result()


@pytest.fixture(scope="module")
def lung(tmp_path_factory):
    """Listings run from 2006 to 2012. The medical condition stops, and blood type and the donor's age start late."""
    release = Release(tmp_path_factory, "lung").blank("CAN_MED_COND", since="2010").blank("CAN_ABO", before="2008-07")
    return release.blank("DON_AGE", before="2009", table="tx_lu", by="REC_TX_DT")


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    """The lung release thirteen years on, with no score from the day on which the composite score replaced it.

    Its study has edition 2, which knows no eras.
    """

    def move_on(rows):
        for name in rows.filter(regex="_DT$|_DT_TM$|DATE$|ENDWLFU|ENDTXFU"):
            rows[name] = pd.to_datetime(rows[name]) + pd.Timedelta(days=4749)

    release = Release(tmp_path_factory, "lung")
    release.stated = release.stated.replace("edition = 3", "edition = 2")
    for path in release.extract.glob("*.csv"):
        release.edit(path.stem, move_on)
    scores = ["CANHX_LAS_SCORE_CALC", "CANHX_LAS_SCORE_MATCH"]
    return release.blank(scores, since="2023-03-09", table="las_saf1203", by="CANHX_LAS_SCORE_BEGIN_DT")


def said(found, code):
    return " ".join(warning.message for warning in found.warnings if warning.code.startswith(code))


def cohort_of(found):
    return open_waitlist(Known(found.extract), found.study).cohort.result()


@pytest.mark.parametrize(
    ("organ", "column", "term", "sections"),
    [
        ("liver", "CAN_MED_COND", "hospitalised", ["censoring", "urgency", "landmark", "post_transplant"]),
        ("kidney", "CAN_FUNCTN_STAT", "no_help", ["urgency", "post_transplant", "post_transplant.selection"]),
    ],
)
def test_a_default_term_that_stops_being_collected_is_left_out(tmp_path_factory, organ, column, term, sections):
    release = Release(tmp_path_factory, organ)
    year = release.candidates["CAN_LISTING_DT"].sort_values().iloc[180][:4]
    release.blank(column, since=year)
    for found in (release.gated('[cohort]\nmissing = "exclude"'), release.gated(IMPUTE)):
        for section in sections:
            (notice,) = (x.message for x in found.notices if f" {section}.formula" in x.message and term in x.message)
            assert f"{term} is blank for nearly all" in notice and year in notice
            assert term not in found.default_terms[section]
        assert not [reason for reason in preview_cohort(found).excluded if term in reason]
        assert not said(found, "cohort.")


def test_a_field_that_starts_late_is_kept_in_a_period_that_has_it(lung):
    message = said(lung.gated(), "terms-left-out")
    assert "blood_type is blank for nearly all candidates listed in all or part of 2006 to 2008" in message
    assert "blood_type" in lung.gated("[cohort]\nlisted_from = 2008-07-01").study.censoring.formula


def test_a_stated_default_keeps_the_term_and_the_era_is_announced(lung):
    found = lung.gated('[cohort]\ndefaults = { blood_type = "O" }')
    assert "blood_type" in found.study.censoring.formula and not said(found, "cohort.excluded")
    assert "take its default" in said(found, "cohort.collected.blood_type")


@pytest.mark.parametrize(("missing", "fate"), [("exclude", "are excluded"), ("impute", "imputed")])
def test_the_gate_names_the_column_and_years_in_a_users_formula(lung, missing, fate):
    found = lung.gated(f'[cohort]\nmissing = "{missing}"\n[urgency]\nformula = "age + hospitalised"')
    message = said(found, "cohort.collected.hospitalised")
    assert "hospitalised is blank for nearly all candidates listed in 2010 to 2012" in message and fate in message
    assert ("2010 to 2012" in said(found, "cohort.excluded.year")) == (missing == "exclude")
    assert not found.verdict.is_blocked


def test_the_post_transplant_formulas_are_checked_and_can_block(lung):
    found = lung.gated(
        '[cohort]\nmissing = "exclude"\n[gate]\nblock = ["cohort.collected"]\n'
        '[post_transplant]\nformula = "age + donor_age"\nselection.formula = "hospitalised"'
    )
    failed = {check.name: check.message for check in found.verdict.checks if check.status == "failed"}
    assert list(failed) == ["cohort.collected.donor_age", "cohort.collected.hospitalised"]
    assert "recipients transplanted in 2006 to 2008" in failed["cohort.collected.donor_age"]
    assert found.verdict.is_blocked


def test_a_death_after_removal_is_a_removal_among_the_first_exits(lung):
    found, files = lung.gated(), lung.candidates
    first_exits = pd.DataFrame(preview_cohort(found).yearly_rates).set_index("year")
    deaths = files["CAN_REM_DT"][files["CAN_REM_CD"] == 8].str[:4].astype(int).value_counts()
    assert first_exits["deaths"][first_exits["deaths"] > 0].to_dict() == deaths.to_dict()
    assert cohort_of(found).died.sum() > deaths.sum()
    assert first_exits["removals"].sum() == (files["CAN_REM_CD"].notna() & ~files["CAN_REM_CD"].isin([4, 8])).sum()


DAYS = floats(day_of(date(2010, 1, 1)) + np.arange(0, 1460, 5))  # four years, with a listing every five days


@pytest.mark.parametrize(
    ("start", "stop", "is_era"),
    [(0, 30, True), (250, 292, True), (110, 170, True), (280, 292, False), (0, 292, True)],
    ids=["starts in May", "stops in the last June", "a gap over a new year", "a delay in reporting", "never"],
)
def test_an_era_need_not_be_whole_years(start, stop, is_era):
    is_blank = (np.arange(len(DAYS)) >= start) & (np.arange(len(DAYS)) < stop)
    assert (blank_era(DAYS, ints(np.ones(len(DAYS))), ints(is_blank)) == (is_blank & is_era)).all()


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6])
def test_scattered_blanks_make_no_era(share):
    rng, people = np.random.default_rng(1), ints(np.ones(len(DAYS)))
    assert not any(blank_era(DAYS, people, ints(rng.random(len(DAYS)) < share)).any() for _ in range(100))


def test_follow_up_stops_where_the_score_ends_as_at_a_cut_off(late):
    found, later = late.gated(), int((late.candidates["CAN_LISTING_DT"] >= "2023-03-09").sum())
    cohort = cohort_of(found)
    assert (cohort.excluded, cohort.score_end) == ({"listed after the LAS ended": later}, LAST_DAY)
    assert "ends on 8 March 2023" in said(found, "cohort.score-lasts")
    assert "las" in found.study.columns["censoring"] and not said(found, "cohort.excluded")
    assert cohort.rows["end_day"].max() == LAST_DAY and cohort.rows["is_cut_short"].sum() > 20
    assert section_days(found.extract, cohort, None, 30.0, None).max() <= LAST_DAY
    cut_off = late.gated("[extract.cleaning]\ncutoff = 2023-03-08")
    assert not said(cut_off, "cohort.")
    pd.testing.assert_frame_equal(*(x.rows.drop(columns="is_cut_short") for x in (cohort, cohort_of(cut_off))))


def test_nobody_is_a_recipient_with_a_frozen_score_even_if_no_waitlist_model_uses_it(late):
    found, files = late.gated('[censoring]\nformula = "age"\n[post_transplant]\nformula = "las"'), late.candidates
    cohort, later = cohort_of(found), files["REC_TX_DT"] >= "2023-03-09"
    recipients = build_recipients(found.extract, cohort, ["las"], found.study.cohort)
    waited_across = (later & (files["CAN_LISTING_DT"] < "2023-03-09")).sum()
    assert recipients.excluded["transplanted after the LAS ended"] == waited_across > 0
    selected = build_population(found.extract, cohort, ["age"], found.study.cohort, selected=None).is_selected
    assert len(recipients) == selected.sum() == (files["REC_TX_DT"] < "2023-03-09").sum()


def test_a_score_is_never_imputed_after_its_end(late):
    assert list(preview_cohort(late.gated(IMPUTE)).excluded) == ["listed after the LAS ended"]


def test_a_formula_on_the_risk_factors_keeps_the_later_era(late):
    found = late.gated('[censoring]\nformula = "group + age + oxygen + walk"\n[urgency]')
    cohort = cohort_of(found)
    assert (len(cohort), cohort.score_end, said(found, "cohort.")) == (300, None, "")


def test_a_period_after_the_score_leaves_its_default_terms_out(late):
    found = late.gated("[cohort]\nlisted_from = 2023-03-09")
    assert "las" not in found.study.columns["censoring"] and not found.verdict.is_blocked
    assert "write a censoring formula on the risk factors" in said(found, "terms-left-out")


def test_scoring_refuses_a_date_after_the_score_ended(late):
    late.study.write_text(late.stated)
    settings, last, after = Version.of(late.study).study.extract, date(2023, 3, 8), date(2023, 3, 9)
    assert len(waiting_list(extract_on_day(late.extract, settings, last), last, ["las"], {}).rows)
    extract = extract_on_day(late.extract, settings, after)
    assert len(waiting_list(extract, after, ["age"], {}).rows)
    with pytest.raises(InputError, match="score ends on 8 March 2023"):
        waiting_list(extract, after, ["las"], {})


@pytest.mark.parametrize(
    ("scored", "end"),
    [
        (range(300), None),
        (range(295), None),
        (range(200), 199),
        ([*range(200), 260], 199),
        ([*range(100), *range(200, 300)], None),
        (range(100, 300), None),
        ([], None),
    ],
    ids=["lasts", "few listed since", "ends", "a stray value", "a gap", "starts late", "absent"],
)
def test_where_a_score_ends(scored, end):
    has_score = np.isin(np.arange(300), scored)
    days = {"day": np.arange(300.0), "has_score": has_score, "listed": 1, "unscored": 1 - has_score, "cutoff_day": 300}
    assert last_scored_day(pd.DataFrame(days)) == end


def test_a_pressure_that_starts_late_is_judged_in_group_b(tmp_path_factory):
    lung = Release(tmp_path_factory, "lung")
    early = lung.candidates.query("CAN_LISTING_DT < '2011'")["PX_ID"].astype(str)
    lung.edit("lu_alloc1203", lambda r: r.assign(CANHX_CVP_INT=r["CANHX_CVP_INT"].mask(r["PX_ID"].isin(early))))
    gated = lung.gated()
    assert "cvp_b" not in gated.study.urgency.formula
    assert any("cvp_b is blank for nearly all candidates to whom it applies" in x.message for x in gated.warnings)


def test_someone_on_dialysis_is_never_imputed_no_time_on_it(tmp_path_factory):
    kidney = Release(tmp_path_factory, "kidney")
    kidney.edit("cand_kipa", lambda r: r.assign(CAN_DIAL_DT=r["CAN_DIAL_DT"].mask(r.index % 3 == 0)))
    gated = kidney.gated()
    waitlist = open_waitlist(Known(gated.extract), gated.study)
    observed = waitlist.incomplete.result().values["dialysis_years"]
    assert observed.isna().sum() > 50 and (observed == 0).sum() > 20
    assert all((each["dialysis_years"][observed.isna()] > 0).all() for each in results(waitlist.completed))


def test_a_column_that_too_few_have_is_left_out_of_a_default_and_blocks_in_a_formula(tmp_path_factory):
    kidney = Release(tmp_path_factory, "kidney")
    kidney.edit("cand_kipa", lambda r: r[:60].assign(CAN_FUNCTN_STAT=r["CAN_FUNCTN_STAT"].where(r.index % 7 == 0)))
    gated = kidney.gated()
    assert "no_help" not in gated.study.urgency.formula
    assert (
        "no_help: known at listing for fewer than 10" in kidney.gated('[urgency]\nformula = "no_help"').verdict.reasons
    )
