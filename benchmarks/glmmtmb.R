# Prints the median seconds that glmmTMB takes for a CSV file, once warm: for the shared-effect
# model if the file names tests, and otherwise for the TGLMM.
suppressMessages(library(glmmTMB))
d <- read.csv(commandArgs(TRUE)[1])
if ("test" %in% names(d)) {
  long <- data.frame(
    study = factor(rep(d$study, 2)),
    test = factor(rep(d$test, 2)),
    row = factor(rep(seq_len(nrow(d)), 2)),
    side = factor(rep(1:2, each = nrow(d))),
    yes = c(d$TP, d$TN),
    no = c(d$FN, d$FP)
  )
  model <- cbind(yes, no) ~ 0 + side:test + (0 + side | study) + diag(0 + side | row)
} else {
  long <- data.frame(
    study = factor(rep(seq_len(nrow(d)), 3)),
    outcome = factor(rep(1:3, each = nrow(d))),
    yes = c(d$TP, d$TN, d$TP + d$FN + d$NEP),
    no = c(d$FN, d$FP, d$TN + d$FP + d$NEN)
  )
  model <- cbind(yes, no) ~ 0 + outcome + (0 + outcome | study)
}
once <- function() system.time(glmmTMB(model, long, binomial))[["elapsed"]]
cat(median(replicate(8, once())[-1]))
