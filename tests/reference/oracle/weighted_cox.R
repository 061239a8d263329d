# Cox models for death whose weights change over time: `ipcw-cox`, the landmark models and the working model.

# One row for each death time and each row at risk then, with its weight at that time. The k-th death time becomes the
# interval (k - 1, k], so that coxph forms exactly these risk sets.
risk_sets <- function(rows, terms, weight) {
  times <- death_times(rows)
  stack_rows(seq_along(times), function(k) {
    at_risk <- rows[rows$days >= times[k], ]
    data.frame(
      at_risk[c("id", all.vars(formula_of("", terms)))], from = k - 1, to = k,
      event = at_risk$died & at_risk$days == times[k], case_weight = weight(at_risk, times[k]), row.names = NULL
    )
  })
}

# One baseline for each `stratum`, and the sandwich by person.
weighted_cox_table <- function(rows, terms, weight) {
  if (is.null(rows$stratum)) rows$stratum <- 1
  long <- stack_rows(split(rows, rows$stratum), function(section) {
    cbind(risk_sets(section, terms, weight), stratum = section$stratum[1])
  })
  model <- formula_of("Surv(from, to, event)", paste(terms, "+ strata(stratum)"))
  cox_table(coxph(model, long, weights = case_weight, cluster = id, ties = "breslow", control = TIGHT))
}

# The weight functions of Gong & Schaubel (2013), by method.
landmark_weights <- function(sections, terms, hazard, cap) {
  # Weight B is weight A, stabilised by a Cox model for transplant on the covariates at the cross-section.
  model <- formula_of("Surv(days, transplanted)", paste(terms, "+ strata(stratum)"))
  stabiliser <- coxph(model, sections, ties = "breslow", control = TIGHT)
  stabilising_hazard <- function(rows, days) {
    section <- sections[sections$stratum == rows$stratum[1], ]
    risk <- relative_risk(stabiliser, terms, section)
    transplants <- section$days[section$transplanted & section$days < days]
    baseline <- sum(vapply(transplants, function(u) 1 / sum(risk[section$days >= u]), 0))
    baseline * relative_risk(stabiliser, terms, rows)
  }
  list(
    "unweighted" = unit_weight,
    "weight-a" = restarted_weight(hazard, cap),
    "weight-b" = function(rows, days) {
      pmin(exp(hazard_between(hazard, rows$id, rows$entry, rows$entry + days) - stabilising_hazard(rows, days)), cap)
    },
    "weight-c" = function(rows, days) pmin(exp(hazard_between(hazard, rows$id, 0, rows$entry + days)), cap)
  )
}
