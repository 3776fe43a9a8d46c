"""RBL's two bases, its estimators and its compiled inner loop."""
