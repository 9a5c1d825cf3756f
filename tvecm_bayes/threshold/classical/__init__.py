"""The two classical estimators: profile likelihood and empirical Bayes."""
