# Writes the files beside it, from invented values. Run it in this folder: Rscript make.R
kinds <- data.frame(
  id = 3:1,
  whole = c(1L, NA, -3L),
  real = c(0.1, NA, NaN),
  flag = c(TRUE, NA, FALSE),
  text = c("z\u00fcrich", NA, iconv("caf\u00e9", "UTF-8", "latin1")),
  stage = factor(c("low", NA, "high"), levels = c("low", "unused", "high")),
  with_na = addNA(factor(c("b", NA, "a"))),
  day = as.Date(c("2015-03-01", NA, "1969-12-31")),
  noon = as.Date("2015-03-01") + c(0.5, NA, 0),
  moment = as.POSIXct(c("2015-03-01 00:30", NA, "2015-07-01 23:30"), tz = "Asia/Kolkata"),
  wait = as.difftime(c(2, NA, 0.5), units = "weeks")
)
kinds$deferred <- as.character(c(7L, NA, 100L))
kinds$sorted <- sort(c(3, 1, 2))
kinds$scaled <- scale(c(1, 2, 3))
kinds$nested <- list(1, 2, 3)
kinds$idate <- structure(c(16495L, NA, 0L), class = c("IDate", "Date"))
kinds$big <- structure(c(5e-324, -0, 1e-323), class = "integer64")
tagged <- readBin(as.raw(c(0x7f, 0xf0, 0, 0x61, 0, 0, 0x07, 0xa2)), "double", endian = "big")
kinds$status <- structure(c(10, tagged, 2), labels = c(Dead = 10, Waiting = 2, Refused = tagged),
                          class = c("haven_labelled", "vctrs_vctr", "double"))
kinds$score <- structure(c(1, 9, 95), labels = c(Low = 1, Unknown = 9), na_values = 9, na_range = c(90, Inf),
                         class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
kinds$month <- structure(c(662, NA, 0), format.stata = "%tm")
class(kinds) <- c("tbl_df", "tbl", "data.frame")
saveRDS(kinds, "kinds.rds")
saveRDS(kinds, "kinds-v2.rds", version = 2, compress = "xz")

first <- data.frame(id = 1:2)
second <- structure(data.frame(id = 3:5), class = c("data.table", "data.frame"), .internal.selfref = new("externalptr"))
helper <- function() stop("never run")
delayedAssign("promised", file.create("ran"))
save(first, second, helper, file = "several.RData", compress = "bzip2")
save(first, promised, file = "promise.RData", eval.promises = FALSE)
saveRDS(split(first, c("P77", "P78")), "split.rds")
saveRDS(1:3, "vector.rds")
saveRDS(structure(list(id = 1:2e9), class = "data.frame", row.names = c(NA, -2000000000L)), "endless.rds")
saveRDS(data.frame(id = 1:2, sex = c("\xc4\xd0", "\xc5\xae")), "gbk.rds")

Sys.setenv(TZ = "Europe/Berlin")
saveRDS(data.frame(id = 1:2, time = as.POSIXct(c("2015-01-10", "2015-07-01"))), "no-zone.rds")
