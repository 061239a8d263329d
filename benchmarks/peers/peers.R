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

transplant_hazard <- function(list, history) {  # summed along the history's rows, one for each day, after a first 0
  who <- history$id + 1
  rows <- data.frame(start = history$time, stop = history$time + 1, score = history$score, lapply(list[terms(16)[-1]], `[`, who))
  rows$event <- list$transplanted[who] * (rows$stop == list$end[who])
  base <- baseline_jumps(coxph(model(quote(Surv(start, stop, event)), 16), rows, ties = "breslow"), rows, max(list$end))
  c(0, cumsum(base$risk * base$jump[rows$stop]))
}

chain <- function(list, history) {  # ipcw-po-windows, with the jackknife that needs no refits
  total <- transplant_hazard(list, history); first <- match(list$id, history$id)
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

robust <- function(list, history) {  # logit dr-windows, with the sandwich that counts the fitting of the working model
  total <- transplant_hazard(list, history); first <- match(list$id, history$id); days <- max(list$end)
  waiting <- tabulate(list$end[!list$died & !list$transplanted], days)
  other <- c(0, cumsum(waiting / rev(cumsum(rev(tabulate(list$end, days))))))

  # One row for each window, and one pair for each day of a window.
  count <- pmin(ceiling(list$end / 180), 7); i <- rep(seq_along(count), count); start <- 180 * (sequence(count) - 1)
  lived <- pmin(list$end[i] - start, 365); died <- list$died[i] == 1 & list$end[i] <= start + 365
  x <- cbind(score = history$score[first[i] + start], as.matrix(list[terms(26)[-1]])[i, ])
  row <- rep(seq_along(i), lived); day <- sequence(lived); last <- cumsum(lived)
  opens <- (first[i] + start)[row]; now <- opens + day - 1
  w <- pmin(exp(total[now] - total[opens]), 20); dead <- replace(numeric(length(row)), last, died)

  # The working model, on the pairs that fall on a day with a death.
  center <- colMeans(x[died, ]); z <- sweep(x, 2, center); kept <- which(tabulate(lived[died], 365)[day] > 0)
  fit <- coxph(Surv(day[kept] - 1, day[kept], dead[kept]) ~ z[row[kept], ], weights = w[kept], ties = "breslow", robust = FALSE)
  beta <- coef(fit); risk <- exp(drop(z %*% beta))
  by_day <- function(values) Matrix::sparseMatrix(row, day, x = values, dims = c(length(i), 365))
  at_risk <- by_day(w * risk[row]); size <- Matrix::colSums(at_risk); jump <- Matrix::colSums(by_day(w * dead)) / size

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
  shares <- Matrix::sparseMatrix(rep(row, 4), c(cell, cell + 1, cell + 161, cell + 162), dims = c(length(i), length(table)),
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
  slopes <- x %*% bread / 365; by_cell <- as.matrix(Matrix::crossprod(shares, slopes)); gains <- diff(outcomes)
  by_jump <- Reduce(`+`, lapply(1:161, function(k) -ratio[k] * survival[k, ] * gains %*% by_cell[k + 161 * 0:128, ]))
  by_jump <- apply(by_jump, 2, function(column) rev(cumsum(rev(column))))
  rise <- fall * ((1 - along) * (table[cell + 1] - table[cell]) + along * (table[cell + 162] - table[cell + 161])) / step
  sums <- rowsum(cbind(rise * score[now], rise), row, reorder = FALSE)
  by_beta <- crossprod(cbind(sums[, 1], sums[, 2] * traits[i, ]), slopes)
  means <- as.matrix(Matrix::crossprod(at_risk, z)) / size; surprise <- by_day(w * (dead - risk[row] * jump[day]))
  scores <- Matrix::rowSums(surprise) * z - as.matrix(surprise %*% means)
  further <- scores %*% vcov(fit) %*% (by_beta - crossprod(means * jump, by_jump)) + as.matrix(surprise %*% (by_jump / size))
  c(gamma, sqrt(colSums(rowsum((x * (y - mean)) %*% bread + further, i)^2)))
}

tables <- lapply(arguments[-(1:2)], load_table)
invisible(coxph(Surv(time, status) ~ age, lung))  # loads the code
seconds <- system.time(values <- do.call(arguments[1], tables))
writeLines(format(c(sum(seconds[1:2]), values), digits = 17), file.path(arguments[2], "result.txt"))
