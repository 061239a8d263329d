# The R side of `make bench`: Rscript peers.R WORK FOLDER. Writes the CPU seconds, coefficients and standard errors.
suppressMessages({library(survival); library(geepack)})
arguments <- commandArgs(TRUE)
load_table <- function(name) {  # doubles, column after column
  columns <- readLines(file.path(arguments[2], paste0(name, ".txt")))
  path <- file.path(arguments[2], paste0(name, ".bin"))
  as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = length(columns), dimnames = list(NULL, columns)))
}
terms <- function(count) c("score", paste0("trait", seq_len(count - 1) - 1))
model <- function(response, count, ...) reformulate(c(terms(count), ...), response)
result <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
baseline_jumps <- function(fit, rows, days) {  # Breslow's, by day, for rows that are not centred
  risk <- exp(drop(as.matrix(rows[names(coef(fit))]) %*% coef(fit)))
  by_day <- function(day) { sums <- numeric(days + 1); found <- rowsum(risk, day); sums[as.integer(rownames(found))] <- found; sums }
  at_risk <- cumsum(by_day(rows$start + 1) - by_day(rows$stop + 1))[seq_len(days)]
  events <- tabulate(rows$stop[rows$event == 1], days)
  list(risk = risk, jump = ifelse(events > 0, events / at_risk, 0))
}

cox <- function(rows) result(coxph(model(quote(Surv(start, stop, event)), 16), rows, ties = "breslow"))

gee <- function(rows) result(geeglm(model("y", 26), data = rows, id = id, waves = window, corstr = "unstructured"))

landmark <- function(list) {  # weight A, on one row for each landmark row and death time
  list$start <- 0; list$stop <- list$end - list$listed; list$event <- list$transplanted
  fit <- coxph(model(quote(Surv(stop, event)), 10), list, ties = "breslow")
  base <- baseline_jumps(fit, list, max(list$stop)); total <- c(0, cumsum(base$jump))
  long <- do.call(rbind, lapply(0:32, function(k) {
    who <- which(list$listed <= 30 * k & 30 * k < list$end)
    time <- list$end[who] - 30 * k; deaths <- sort(unique(time[list$died[who] == 1]))
    count <- findInterval(time, deaths); row <- rep(seq_along(who), count); at <- deaths[sequence(count)]
    i <- who[row]; waited <- 30 * k - list$listed[i]
    cbind(i = i, k = rep(k, length(i)), at = at, dead = list$died[i] * (at == time[row]),
          w = pmin(exp(base$risk[i] * (total[waited + at] - total[waited + 1])), 10))
  }))
  long <- data.frame(long, as.matrix(list[terms(10)])[long[, "i"], ])
  result(coxph(model(quote(Surv(at - 0.5, at, dead)), 10, "strata(k)"), long, weights = w, cluster = i, ties = "breslow"))
}

chain <- function(list, history) {  # ipcw-po-windows, with the jackknife that needs no refits
  who <- history$id + 1
  rows <- data.frame(start = history$time, stop = history$time + 1, score = history$score, lapply(list[terms(16)[-1]], `[`, who))
  rows$event <- list$transplanted[who] * (rows$stop == list$end[who])
  base <- baseline_jumps(coxph(model(quote(Surv(start, stop, event)), 16), rows, ties = "breslow"), rows, max(list$end))
  total <- c(0, cumsum(base$risk * base$jump[rows$stop])); first <- match(seq_len(nrow(list)), who)
  windows <- do.call(rbind, lapply(180 * 0:6, function(start) {
    i <- which(list$end > start); end <- list$end[i]; n <- length(i)
    deaths <- sort(unique(end[list$died[i] == 1 & end <= start + 365]))
    weight <- pmin(exp(total[first[i] + outer(end, deaths, pmin) - 1] - total[first[i] + start]), 20) * outer(end, deaths, ">=")
    dying <- weight * outer(end, deaths, "==") * list$died[i]
    D <- colSums(dying); R <- colSums(weight); full <- out <- 0; S <- left <- 1
    for (k in seq_along(deaths)) {
      value <- log(deaths[k] - start); stay <- exp(-D[k] / R[k]); others <- D[k] - dying[, k]
      stays <- exp(-ifelse(others > 0, others / (R[k] - weight[, k]), 0))
      full <- full + S * (1 - stay) * value; S <- S * stay; out <- out + left * (1 - stays) * value; left <- left * stays
    }
    data.frame(list[i, ], score = history$score[first[i] + start], y = n * (full + S * log(365)) - (n - 1) * (out + left * log(365)))
  }))
  result(geeglm(model("y", 26), data = windows[order(windows$id), ], id = id))
}

tables <- lapply(arguments[-(1:2)], load_table)
invisible(coxph(Surv(time, status) ~ age, lung))  # loads the code
seconds <- system.time(values <- do.call(arguments[1], tables))
writeLines(format(c(sum(seconds[1:2]), values), digits = 17), file.path(arguments[2], "result.txt"))
