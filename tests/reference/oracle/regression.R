# Regressions. `terms` is the right-hand side of a formula, as text.

TIGHT <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)

formula_of <- function(response, terms) as.formula(paste(response, "~", terms), env = parent.frame())

design_matrix <- function(terms, data) {
  design <- model.matrix(formula_of("", terms), data)
  stopifnot(nrow(design) == nrow(data))   # no row was dropped for a missing value
  design
}

# exp(b'Z), not centred.
relative_risk <- function(fit, terms, data) drop(exp(design_matrix(terms, data)[, -1, drop = FALSE] %*% coef(fit)))

coefficient_table <- function(estimate, se) {
  term <- sub("(Intercept)", "Intercept", names(estimate), fixed = TRUE)
  data.frame(term, estimate = unname(estimate), se = unname(se))
}

# The errors are robust if the fit had a cluster, and model-based otherwise.
cox_table <- function(fit) coefficient_table(coef(fit), sqrt(diag(fit$var)))

# Independence GEE, with the sandwich by person.
gee_table <- function(response, rows, terms, family = gaussian) {
  rows$response <- response
  rows <- rows[order(rows$id), ]
  fit <- geeglm(formula_of("response", terms), family, rows, id = id, corstr = "independence")
  coefficient_table(coef(fit), sqrt(diag(vcov(fit))))
}

# Solve sum Z (Y / H - expit(b'Z)) = 0 by Newton's method. Y / H may lie outside 0 to 1, which glm refuses.
# The equation is the gradient of a strictly concave function, so it has at most one root. NULL if none is found.
logit_table <- function(response, rows, terms, horizon) {
  design <- design_matrix(terms, rows)
  share <- response / horizon
  objective <- function(b) sum(share * (design %*% b) + plogis(-design %*% b, log.p = TRUE))
  b <- setNames(numeric(ncol(design)), colnames(design))
  for (iteration in 1:100) {
    fitted <- plogis(drop(design %*% b))
    scores <- design * (share - fitted)
    bread <- crossprod(design, design * fitted * (1 - fitted))
    if (rcond(bread) < 1e-14) return(NULL)   # a coefficient is running off to infinity
    step <- solve(bread, colSums(scores))
    if (max(abs(step)) < 1e-12) {
      influence <- rowsum(scores, rows$id) %*% solve(bread)
      return(coefficient_table(b, sqrt(colSums(influence^2))))
    }
    while (objective(b + step) < objective(b) - 1e-9) step <- step / 2
    b <- b + step
  }
  NULL
}

# The outcome for a time in days. The logit scale takes days too: only its regression differs.
outcome_on <- function(scale) switch(scale, log = log, days = identity, logit = identity)

regress <- function(response, rows, terms, scale, horizon) {
  if (scale == "logit") logit_table(response, rows, terms, horizon) else gee_table(response, rows, terms)
}
