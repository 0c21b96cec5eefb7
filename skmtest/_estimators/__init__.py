"""The scikit-learn estimators that join a model to a procedure."""
