# Prints the time of mixsqp on a matrix of doubles in column order, and writes its proportions.
# It gets the quicker of its low-rank approximation and the whole matrix.
given <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(given[2])
likelihoods <- matrix(readBin(given[1], "double", rows * as.integer(given[3])), rows)
library(mixsqp)
best <- Inf
for (cut in c(mixsqp_control_default()$tol.svd, 0)) {
  control <- list(verbose = FALSE, normalize.rows = FALSE, tol.svd = cut)
  took <- system.time(fit <- mixsqp(likelihoods, control = control))[["elapsed"]]
  if (took < best) {
    best <- took
    writeBin(as.double(fit$x), given[4])
  }
}
cat(best)
