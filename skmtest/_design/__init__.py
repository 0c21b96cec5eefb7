"""The null model: from a trait, covariates and kinship to valid p-values and adjusted columns."""
