# The three extracts, in the plain layout. Each is a list of tables, named as its files are.

write_table <- function(table, path) {
  dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
  write.csv(table, path, row.names = FALSE, quote = FALSE, na = "")
}

write_extract <- function(extract, folder) {
  for (name in names(extract)) write_table(extract[[name]], file.path(folder, paste0(name, ".csv")))
  folder
}

pbc_extract <- function() {
  visits <- survival::pbcseq
  first <- visits[!duplicated(visits$id), ]
  list(
    candidates = data.frame(
      id = first$id, end = first$futime, outcome = c("waiting", "transplant", "death")[first$status + 1],
      age = round(first$age, 2), sex = first$sex
    ),
    history = with(visits, data.frame(id, time = day, bili, albumin, protime, edema, ast, chol))
  )
}

stanford_extract <- function() {
  patients <- survival::jasa
  id <- seq_len(nrow(patients))
  transplanted <- patients$transplant == 1
  died <- patients$fustat == 1
  list(
    candidates = data.frame(
      id, listed = patients$accept.dt,
      end = as.Date(ifelse(transplanted, patients$tx.date, patients$fu.date), origin = "1970-01-01"),
      outcome = ifelse(transplanted, "transplant", ifelse(died, "death", "waiting")),
      age = round(patients$age, 2), surgery = patients$surgery
    ),
    recipients = data.frame(
      id, transplanted = patients$tx.date, end = patients$fu.date, outcome = ifelse(died, "death", "alive")
    )[transplanted, ]
  )
}

# A synthetic waitlist: whole days, heavy ties, inactive spells, and a marker that drives death and transplant.
# The committed files depend on the order of the random draws.
invented_extract <- function(seed, size) {
  set.seed(seed)
  origin <- as.Date("2015-01-01")
  list_closes <- 1100
  follow_up_closes <- 1600
  candidates <- history <- recipients <- list()
  for (id in seq_len(size)) {
    listed <- sample(0:700, 1)
    marker <- rnorm(1)
    old <- rbinom(1, 1, 0.5)
    small <- rbinom(1, 1, 0.4)
    today <- listed
    active <- 1
    outcome <- "waiting"
    repeat {   # one pass for each visit
      history[[length(history) + 1]] <- data.frame(id, time = origin + today, active, marker = round(marker, 2))
      to_next_visit <- sample(10:60, 1)
      to_exit <- ceiling(c(
        death = rexp(1, 9e-4 * exp(0.8 * marker + 0.4 * old)),
        transplant = rexp(1, 1e-12 + active * 2.5e-3 * exp(0.5 * marker - 0.4 * small)),
        removed = rexp(1, 2e-4)
      ))
      if (min(to_exit) <= min(to_next_visit, list_closes - today)) {
        today <- today + min(to_exit)
        outcome <- names(which.min(to_exit))
        break
      }
      if (today + to_next_visit >= list_closes) {
        today <- list_closes
        break
      }
      today <- today + to_next_visit
      marker <- marker + rnorm(1, 0.05, 0.3)
      active <- rbinom(1, 1, if (active) 0.9 else 0.4)
    }
    candidates[[id]] <- data.frame(id, listed = origin + listed, end = origin + today, outcome, old, small)
    if (outcome == "transplant") {
      death <- today + ceiling(rexp(1, 6e-4 * exp(0.5 * old + 0.4 * small)))
      recipients[[length(recipients) + 1]] <- data.frame(
        id, transplanted = origin + today, end = origin + min(death, follow_up_closes),
        outcome = if (death <= follow_up_closes) "death" else "alive"
      )
    }
  }
  lapply(list(candidates = candidates, history = history, recipients = recipients), function(rows) do.call(rbind, rows))
}
