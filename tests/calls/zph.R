# Writes zph_tests.csv and zph_residuals.csv: cox.zph on four real data sets of R's survival package.
#   heart    the Stanford heart transplant waitlist, as (start, stop] rows (Crowley & Hu 1977)
#   cgd      a trial in chronic granulomatous disease, with repeated infections as (start, stop] rows
#   veteran  the Veterans' Administration lung cancer trial
#   pbc      the Mayo Clinic primary biliary cirrhosis trial
# The weights are invented. Run it from the checkout: Rscript tests/calls/zph.R
library(survival)

weighted <- function(rows) transform(rows, w = 0.5 + seq_len(nrow(rows)) %% 7 / 4)
cases <- list(
  heart = list(heart, Surv(start, stop, event) ~ age + year + surgery + transplant),
  cgd = list(cgd, Surv(tstart, tstop, status) ~ treat + hos.cat + age),
  cgd_strata = list(weighted(cgd), Surv(tstart, tstop, status) ~ treat + inherit + age + strata(hos.cat)),
  veteran = list(veteran, Surv(time, status) ~ karno + celltype + age + trt),
  veteran_strata = list(weighted(veteran), Surv(time, status) ~ karno + celltype + strata(trt)),
  veteran_within = list(veteran, Surv(time, status) ~ age + I(karno * (trt - 1)) + strata(trt)),
  pbc_curve = list(pbc, Surv(time, status == 2) ~ splines::bs(age, df = 4) + log(bili) + factor(edema)),
  pbc_late_entry = list(pbc, Surv(age, age + time / 365.25, status == 2) ~ log(bili) + albumin)
)

tests <- residuals <- NULL
for (case in names(cases)) for (ties in c("breslow", "efron")) {
  rows <- cases[[case]][[1]]
  if (is.null(rows[["w"]])) rows$w <- 1
  fit <- coxph(cases[[case]][[2]], rows, weights = w, ties = ties, x = TRUE, eps = 1e-11)
  table <- cox.zph(fit)$table
  tests <- rbind(tests, data.frame(case, ties, term = rownames(table), table))
  if (case == "pbc_curve") next  # its columns depend on the spline's basis

  # Sums over the events, so that no patient's value is stored. `moment` tests the transformed time too.
  zph <- cox.zph(fit, terms = FALSE)
  y <- sweep(zph$y, 2, coef(fit)) * mean(rows$w[fit$y[, "status"] == 1])
  residuals <- rbind(residuals, data.frame(
    case, ties, term = colnames(y), count = colSums(!is.na(y)),
    squares = colSums(y^2, na.rm = TRUE), moment = colSums(y * zph$x, na.rm = TRUE)
  ))
}
write.csv(tests, "tests/calls/zph_tests.csv", row.names = FALSE)
write.csv(residuals, "tests/calls/zph_residuals.csv", row.names = FALSE)
