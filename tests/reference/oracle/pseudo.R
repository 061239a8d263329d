# Survival curves, restricted means and exact jackknife pseudo-observations.

product_limit <- function(hazard) cumprod(1 - hazard)
exp_nelson_aalen <- function(hazard) exp(-cumsum(hazard))

death_times <- function(rows) sort(unique(rows$days[rows$died]))

# The mean of outcome(min(T, horizon)), for a curve that drops to `survival` at `times`, none beyond the horizon.
restricted_mean <- function(times, survival, horizon, outcome) {
  survival <- c(1, survival)
  sum(outcome(times) * -diff(survival)) + outcome(horizon) * survival[length(survival)]
}

# Each row's weight in the risk set and among the deaths, with one column for each death time.
weighted_counts <- function(rows, weight) {
  times <- death_times(rows)
  at_risk <- vapply(times, function(u) (rows$days >= u) * weight(rows, u), numeric(nrow(rows)))
  list(times = times, at_risk = at_risk, deaths = at_risk * outer(rows$days, times, "==") * rows$died)
}

death_hazard <- function(counts, keep = TRUE) {
  hazard <- colSums(counts$deaths[keep, , drop = FALSE]) / colSums(counts$at_risk[keep, , drop = FALSE])
  ifelse(is.nan(hazard), 0, hazard)   # 0 / 0 = 0
}

survival_curve <- function(rows, weight, curve) {
  counts <- weighted_counts(rows, weight)
  data.frame(time = counts$times, survival = curve(death_hazard(counts)))
}

# The estimate is recomputed without each row in turn. The weights are held fixed.
pseudo_observations <- function(rows, weight, curve, horizon, outcome) {
  rows$died <- rows$died & rows$days <= horizon
  counts <- weighted_counts(rows, weight)
  estimate <- function(keep) restricted_mean(counts$times, curve(death_hazard(counts, keep)), horizon, outcome)
  n <- nrow(rows)
  n * estimate(TRUE) - (n - 1) * vapply(seq_len(n), function(i) estimate(-i), 0)
}

# Each window has a jackknife of its own.
ipcw_pseudo_observations <- function(windows, hazard, horizon, outcome) {
  each_window <- lapply(split(windows, windows$entry), function(rows) {
    pseudo_observations(rows, restarted_weight(hazard), exp_nelson_aalen, horizon, outcome)
  })
  unsplit(each_window, windows$entry)
}
