# Prints the values that test_concordance.py expects, from R's survival package: Rscript tests/stats/concordance.R
library(survival)
i <- 0:199
rows <- data.frame(days = (i * 37) %% 53 + 1, stratum = i %% 3, person = i %/% 2)
rows$score <- (i * 11) %% 7 - rows$days %/% 10
rows$other <- (i * 5) %% 13 - rows$days %/% 20
lived <- with(rows, Surv(pmin(days, 40), days <= 40))
plain <- concordance(lived ~ score, rows, reverse = TRUE)
fit <- function(x) concordancefit(lived, x, rows$stratum, reverse = TRUE, influence = 1)
by_person <- rowsum(cbind(fit(rows$score)$dfbeta, fit(rows$other)$dfbeta), rows$person)
both <- list(concordance = c(fit(rows$score)$concordance, fit(rows$other)$concordance), var = crossprod(by_person))
gain <- c(1, -1)
print(c(plain$concordance, sqrt(plain$var)), digits = 12)
print(c(both$concordance[1], sqrt(both$var[1, 1])), digits = 12)
print(c(gain %*% both$concordance, sqrt(gain %*% both$var %*% gain)), digits = 12)
