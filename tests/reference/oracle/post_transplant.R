# Survival after transplant. The clock starts at transplant.

restricted_mean_table <- function(recipients, terms, scale, horizon) {
  response <- pseudo_observations(recipients, unit_weight, product_limit, horizon, outcome_on(scale))
  regress(response, recipients, terms, scale, horizon)
}

# The Cox model with and without inverse selection weights, and their difference (Pan & Schaubel 2009), by method.
# A candidate's influence is the numerical derivative of the estimates in that candidate's case weight, taken through
# both the selection model and the Cox model.
selection_tables <- function(cohort, selection_terms, terms) {
  candidates <- cohort$candidates
  recipients <- cohort$recipients
  candidates$selected <- candidates$id %in% recipients$id
  as_candidate <- match(recipients$id, candidates$id)

  cox <- function(case_weight) {
    model <- formula_of("Surv(days, died)", terms)
    coef(coxph(model, recipients, weights = case_weight, robust = FALSE, ties = "breslow", control = TIGHT))
  }
  estimates <- function(case_weight) {
    selection <- glm(
      formula_of("selected", selection_terms), quasibinomial, candidates,
      weights = case_weight, control = list(epsilon = 1e-14, maxit = 100)
    )
    weighted <- cox((case_weight / fitted(selection))[as_candidate])
    unweighted <- cox(case_weight[as_candidate])
    list("selection-cox" = weighted, "cox" = unweighted, "selection-bias" = weighted - unweighted)
  }

  n <- nrow(candidates)
  nudge <- 1e-4
  up <- lapply(seq_len(n), function(i) estimates(1 + nudge * (seq_len(n) == i)))
  down <- lapply(seq_len(n), function(i) estimates(1 - nudge * (seq_len(n) == i)))
  estimate <- estimates(rep(1, n))
  sapply(names(estimate), simplify = FALSE, function(method) {
    influence <- stack_rows(seq_len(n), function(i) (up[[i]][[method]] - down[[i]][[method]]) / (2 * nudge))
    coefficient_table(estimate[[method]], sqrt(colSums(influence^2)))
  })
}
