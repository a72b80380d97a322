"""Maximum likelihood for volatility models."""
