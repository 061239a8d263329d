"""The names in the table `replay`."""

OBSERVED = "observed"  # stands for what happened, in place of a score
COUNTS = ("deaths", "transplants", "post_transplant_deaths", "all_deaths", "borrowed_deaths", "borrowed_transplants")
MEASURES = (*COUNTS, "urgency_days", "median_wait_days")
CHANGE = "_change"  # ends the name of a measure under a score, less the same under the score in use
COLUMNS = ["score", "by", "group", "measure", "estimate", "lower", "upper"]
