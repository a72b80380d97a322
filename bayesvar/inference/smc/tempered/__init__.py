"""Tempered SMC, for sharp posteriors and for days on which importance sampling fails."""
