"""Everything that forecasts VaR, behind the one interface of `base`. Arrays in, arrays out."""
