# Writes smooth_expected.csv: mgcv's fits of two P-splines at fixed penalties, to the Mayo Clinic's patients with primary
# biliary cirrhosis (survival::pbc). Run it from the checkout: Rscript tests/stats/smooth.R
library(mgcv)
rows <- survival::pbc

# mgcv's own P-spline, with a second penalty on the rise from its first coefficient to its last.
smooth.construct.two.smooth.spec <- function(object, data, knots) {
  object <- smooth.construct.ps.smooth.spec(object, data, knots)
  object$S[[2]] <- tcrossprod(c(-1, rep(0, 6), 1)) / 7
  modifyList(object, list(rank = c(6, 1), null.space.dim = 1, no.rescale = TRUE))
}
bounded <- function(rows) transform(rows, b = log(pmin(pmax(bili, 0.5), 20)), a = pmin(pmax(age, 30), 75))
knots <- list(b = log(0.5) + log(40) * (-3:8) / 5 * (1 + 1e-12), a = 30 + 9 * (-3:8))
fitted <- function(response, family, ...) {
  terms <- "~ s(b, bs = 'two', k = 8) + s(a, bs = 'two', k = 8) + edema"
  data <- transform(bounded(rows), share = pmin(time, 2000) / 2000)
  do.call(gam, list(as.formula(paste(response, terms)), family, data, ..., knots = knots, sp = c(3, 0.5, 0.7, 8),
                    control = gam.control(epsilon = 1e-12)))
}

new <- data.frame(bili = c(0.3, 0.8, 2, 7, 28), age = c(60, 26, 45, 78, 52), edema = c(0, 1, 0, 0.5, 0))
cox <- fitted("time", cox.ph(), weights = as.numeric(rows$status == 2))
x <- predict(cox, bounded(new), type = "lpmatrix")
x <- sweep(x, 2, x[1, ])  # against the first row
found <- data.frame(new, cox = x %*% coef(cox), cox_se = sqrt(rowSums(x %*% cox$Vp * x)),
                    logit = predict(fitted("share", quasibinomial()), bounded(new)),
                    days = predict(fitted("share", gaussian()), bounded(new)))
write.csv(found, "tests/stats/smooth_expected.csv", row.names = FALSE)
