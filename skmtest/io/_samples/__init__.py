"""Files with values for each sample, covariates and traits, and their match to genotypes."""
