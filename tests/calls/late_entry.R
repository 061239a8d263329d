# Writes late_entry.csv: R's Cox model for transplant and its curves, on survival::pbcseq with late entry. Three in four
# patients lose their visit on day 0, and enter at the next. Run it from the checkout: Rscript tests/calls/late_entry.R
library(survival)

visits <- subset(pbcseq, (day > 0 | id %% 4 == 0) & day < futime)
visits$stop <- ave(visits$day, visits$id, FUN = function(day) c(day[-1], NA))
visits$exit <- ifelse(is.na(visits$stop), visits$status, 0)
visits$stop <- ifelse(is.na(visits$stop), visits$futime, visits$stop)
times <- c(182, 365, 730, 1461, 2922)
rows <- function(what, at, estimate, se) data.frame(what, at, estimate, se)

transplant <- coxph(Surv(day, stop, exit == 1) ~ log(bili) + age, visits, ties = "breslow",
                    control = coxph.control(eps = 1e-11))
km <- summary(survfit(Surv(day, stop, exit == 2) ~ 1, visits, id = id, robust = FALSE), times = times)
exits <- summary(survfit(Surv(day, stop, factor(exit)) ~ 1, visits, id = id), times = times)

# A weight steps up just after each transplant, so follow-up is cut there. It is 1 at entry.
baseline <- basehaz(transplant, centered = FALSE)
so_far <- stepfun(baseline$time, c(0, baseline$hazard))
pieces <- survSplit(Surv(day, stop, died) ~ ., transform(visits, died = exit == 2), cut = visits$stop[visits$exit == 1])
rate <- exp(coef(transplant)[1] * log(pieces$bili) + coef(transplant)[2] * pieces$age)
added <- rate * (so_far(pieces$stop) - so_far(pieces$day))
pieces$weight <- exp(ave(added, pieces$id, FUN = cumsum) - added)
weighted <- survfit(Surv(day, stop, died) ~ 1, pieces, weights = weight, id = id, stype = 2, ctype = 1, robust = TRUE)
ipcw <- summary(weighted, times = times)

write.csv(rbind(
  rows("censoring", c("log(bili)", "age"), coef(transplant), sqrt(diag(vcov(transplant)))),
  rows("km", times, km$surv, km$std.err),
  rows("ipcw", times, ipcw$surv, ipcw$surv * ipcw$std.chaz),
  rows("transplant", times, exits$pstate[, 2], NA),
  rows("death", times, exits$pstate[, 3], NA)
), "tests/calls/late_entry.csv", row.names = FALSE)
