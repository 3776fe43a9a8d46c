"""What RBL's error estimators need to know of the full model."""
