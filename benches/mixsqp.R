# Prints the time of mixsqp on a matrix of doubles in column order, and writes its proportions.
given <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(given[2])
likelihoods <- matrix(readBin(given[1], "double", rows * as.integer(given[3])), rows)
library(mixsqp)
took <- system.time(fit <- mixsqp(likelihoods, control = list(verbose = FALSE)))
writeBin(as.double(fit$x), given[4])
cat(took[["elapsed"]])
