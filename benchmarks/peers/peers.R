# The R side of `make bench`: Rscript peers.R WORK FOLDER. Writes the CPU seconds, coefficients and standard errors.
suppressMessages({library(survival); library(geepack); library(Matrix); library(mgcv)})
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

# Breslow's Cox model by Newton's method. `weight` is sparse, with a row for each row of z and a column for each day, and
# `event` is the weight of each row's event, which falls on its day `last`. z should be centred.
newton_cox <- function(z, weight, event, last) {
  events <- as.vector(sparseMatrix(last[event > 0], rep(1, sum(event > 0)), x = event[event > 0], dims = c(ncol(weight), 1)))
  observed <- drop(event %*% z); beta <- numeric(ncol(z))
  repeat {
    risk <- exp(drop(z %*% beta)); size <- as.vector(crossprod(weight, risk)); jump <- events / size
    means <- as.matrix(crossprod(weight, z * risk)) / size
    cov <- solve(crossprod(z * sqrt(risk * as.vector(weight %*% jump))) - crossprod(means * sqrt(events)))
    score <- observed - drop(events %*% means); move <- drop(cov %*% score)
    if (sum(move * score) < 1e-12) return(list(beta = beta, cov = cov, risk = risk, size = size, jump = jump, means = means))
    beta <- beta + move
  }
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

# The hazard of transplant, summed along the history's rows, one for each day, after a first 0.
transplant_hazard <- function(list, history) {
  who <- history$id + 1
  rows <- data.frame(start = history$time, stop = history$time + 1, score = history$score, lapply(list[terms(16)[-1]], `[`, who))
  rows$event <- list$transplanted[who] * (rows$stop == list$end[who])
  base <- baseline_jumps(coxph(model(quote(Surv(start, stop, event)), 16), rows, ties = "breslow"), rows, max(list$end))
  c(0, cumsum(base$risk * base$jump[rows$stop]))
}

newton_hazard <- function(list, history) {  # the same without coxph, using the fact that every row lasts one day
  who <- history$id + 1; day <- history$time + 1
  z <- cbind(history$score - mean(history$score), scale(list[terms(16)[-1]], scale = FALSE)[who, ])
  fit <- newton_cox(z, sparseMatrix(seq_along(day), day, x = 1), list$transplanted[who] * (day == list$end[who]), day)
  c(0, cumsum(fit$risk * fit$jump[day]))
}

chain <- function(list, history, hazard = transplant_hazard) {  # ipcw-po-windows, with the jackknife that needs no refits
  total <- hazard(list, history); first <- match(list$id, history$id)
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

# Logit dr-windows, with the sandwich that counts the fitting of the working model.
robust <- function(list, history, hazard = transplant_hazard) {
  total <- hazard(list, history); first <- match(list$id, history$id); days <- max(list$end)
  waiting <- tabulate(list$end[!list$died & !list$transplanted], days)
  other <- c(0, cumsum(waiting / rev(cumsum(rev(tabulate(list$end, days))))))

  # One row for each window, and one pair for each day of a window.
  count <- pmin(ceiling(list$end / 180), 7); i <- rep(seq_along(count), count); start <- 180 * (sequence(count) - 1)
  lived <- pmin(list$end[i] - start, 365); died <- list$died[i] == 1 & list$end[i] <= start + 365
  x <- cbind(score = history$score[first[i] + start], as.matrix(list[terms(26)[-1]])[i, ])
  row <- rep(seq_along(i), lived); day <- sequence(lived); last <- cumsum(lived)
  opens <- (first[i] + start)[row]; now <- opens + day - 1
  w <- pmin(exp(total[now] - total[opens]), 20)

  # The working model. coxph would need a row for each pair, since the weights change daily.
  center <- colMeans(x[died, ]); z <- sweep(x, 2, center); event <- w[last] * died
  weight <- t(sparseMatrix(day, p = c(0, last), x = w, dims = c(365, length(i))))
  fit <- newton_cox(z, weight, event, lived); beta <- fit$beta; jump <- fit$jump

  # Its expected days, in a table by linear predictor and days survived that is read by interpolation.
  traits <- sweep(as.matrix(list[terms(26)[-1]]), 2, center[-1]); score <- history$score - center[1]
  predictor <- score * beta[1] + drop(traits %*% beta[-1])[history$id + 1]
  step <- diff(range(predictor)) / 160; ratio <- exp(min(predictor) + step * 0:160)
  survival <- exp(-outer(ratio, cumsum(jump)))
  outcomes <- pmin(outer(c(1:365, Inf), 365 * (0:128 / 128)^2, "+"), 365)
  table <- (cbind(1, survival) - cbind(survival, 0)) %*% outcomes
  up <- (predictor[now] - min(predictor)) / step; along <- sqrt(day / 365) * 128
  a <- pmin(floor(up), 159); b <- pmin(floor(along), 127); up <- up - a; along <- along - b; cell <- a + 161 * b + 1

  # The response: the weighted outcome, if it is known, less each rise in the weight times the expected days then.
  w_all <- pmin(w * exp(other[start[row] + day] - other[start + 1][row]), 20); known <- died | lived == 365
  fall <- w_all - c(w_all[-1], 0); fall[last] <- w_all[last] * !known
  shares <- sparseMatrix(rep(row, 4), c(cell, cell + 1, cell + 161, cell + 162), dims = c(length(i), length(table)),
    x = fall * c((1 - up) * (1 - along), up * (1 - along), (1 - up) * along, up * along))
  y <- (as.vector(shares %*% c(table)) + known * w_all[last] * lived) / 365

  # Newton's method, since glm refuses a response outside 0 to 1.
  x <- cbind(1, x); gamma <- numeric(ncol(x))
  repeat {
    mean <- plogis(drop(x %*% gamma)); bread <- solve(crossprod(x * sqrt(mean * (1 - mean))))
    gamma <- gamma + (move <- drop(bread %*% crossprod(x, y - mean)))
    if (max(abs(move)) < 1e-9) break
  }

  # How the coefficients move with the working model's jumps and coefficients, and how each window moves those.
  slopes <- x %*% bread / 365; by_cell <- as.matrix(crossprod(shares, slopes)); gains <- diff(outcomes)
  by_jump <- Reduce(`+`, lapply(1:161, function(k) -ratio[k] * survival[k, ] * gains %*% by_cell[k + 161 * 0:128, ]))
  by_jump <- apply(by_jump, 2, function(column) rev(cumsum(rev(column))))
  rise <- fall * ((1 - along) * (table[cell + 1] - table[cell]) + along * (table[cell + 162] - table[cell + 161])) / step
  sums <- rowsum(cbind(rise * score[now], rise), row, reorder = FALSE)
  by_beta <- crossprod(cbind(sums[, 1], sums[, 2] * traits[i, ]), slopes)
  slope <- fit$cov %*% (by_beta - crossprod(fit$means * jump, by_jump)); by_event <- by_jump / fit$size - fit$means %*% slope
  further <- (event - fit$risk * as.vector(weight %*% jump)) * z %*% slope + event * by_event[lived, ] -
    fit$risk * as.matrix(weight %*% (jump * by_event))
  c(gamma, sqrt(colSums(rowsum((x * (y - mean)) %*% bread + further, i)^2)))
}

smooth <- function(rows, discrete = TRUE) {  # P-splines of Waitmark's size, which may also be shrunk to nothing
  curves <- sprintf("s(%s, bs = 'ps', k = 8)", setdiff(names(rows), c("id", "share", "female")))
  fit <- bam(reformulate(c(curves, "female"), "share"), quasibinomial, rows, select = TRUE, discrete = discrete)
  fitted <- predict(fit, rows[1:500, ], se.fit = TRUE)
  c(fitted$fit, fitted$se.fit)
}

smooth_by_default <- function(rows) smooth(rows, discrete = FALSE)
chain_without_coxph <- function(...) chain(..., hazard = newton_hazard)
robust_without_coxph <- function(...) robust(..., hazard = newton_hazard)

tables <- lapply(arguments[-(1:2)], load_table)
invisible(coxph(Surv(time, status) ~ age, lung))  # loads the code
seconds <- system.time(values <- do.call(arguments[1], tables))
writeLines(format(c(sum(seconds[1:2]), values), digits = 17), file.path(arguments[2], "result.txt"))
