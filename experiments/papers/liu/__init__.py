"""Liu (2006): VaR in the Shanghai stock market by OGARCH and extreme-value models."""
