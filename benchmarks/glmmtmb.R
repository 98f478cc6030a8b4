# Prints the median seconds that glmmTMB takes for a CSV file once warm, and its log-likelihood.
# With only the file, the model is the TGLMM. A second argument gives the fixed effects of a model
# in which a study's rows share two random effects, and each row has two of its own. In it, `side`
# is sensitivity or specificity, as in "side:test + side:setting".
suppressMessages(library(glmmTMB))
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
if (length(arguments) > 1) {
  long <- data.frame(
    rbind(d, d),
    row = factor(rep(seq_len(nrow(d)), 2)),
    side = factor(rep(1:2, each = nrow(d))),
    yes = c(d$TP, d$TN),
    no = c(d$FN, d$FP)
  )
  # Numeric covariates are centred, as ours are.
  for (name in intersect(all.vars(str2lang(arguments[2])), names(Filter(is.numeric, d)))) {
    long[[name]] <- long[[name]] - mean(long[[name]])
  }
  effects <- "(0 + side | study) + diag(0 + side | row)"
  model <- as.formula(paste("cbind(yes, no) ~ 0 +", arguments[2], "+", effects))
} else {
  long <- data.frame(
    study = factor(rep(seq_len(nrow(d)), 3)),
    outcome = factor(rep(1:3, each = nrow(d))),
    yes = c(d$TP, d$TN, d$TP + d$FN + d$NEP),
    no = c(d$FN, d$FP, d$TN + d$FP + d$NEN)
  )
  model <- cbind(yes, no) ~ 0 + outcome + (0 + outcome | study)
}
first <- glmmTMB(model, long, binomial)
once <- function() system.time(glmmTMB(model, long, binomial))[["elapsed"]]
cat(median(replicate(7, once())), logLik(first))
