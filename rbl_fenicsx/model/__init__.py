"""The full model: experiments, forms and surveys, stacked into one system and solved."""
