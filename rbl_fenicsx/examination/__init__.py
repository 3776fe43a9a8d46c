"""What a finished fit says: error bars, sensitivity, outliers and patterns in the misfit."""
