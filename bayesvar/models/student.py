"""The lower tail of the normal distribution, Student's t and the skewed t, in NumPy.

SciPy has no closed form for ES. It is imported late, to keep start-up short.
"""

import numpy as np


def normal_var_es(alpha: float) -> tuple[float, float]:
    """VaR and ES of a standard normal return."""
    from scipy.special import ndtri

    z = float(ndtri(alpha))
    return -z, float(np.exp(-(z**2) / 2)) / (alpha * (2 * np.pi) ** 0.5)


def student_density(nu: np.ndarray | float, t: np.ndarray | float) -> np.ndarray:
    from scipy.special import betaln

    return np.exp(-(nu + 1) / 2 * np.log1p(t**2 / nu) - betaln(0.5, nu / 2)) / np.sqrt(nu)


def student_var_es(
    nu: np.ndarray | float, alpha: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of Student's t of scale 1, whose variance is nu / (nu - 2)."""
    from scipy.special import stdtrit

    t = stdtrit(nu, alpha)
    return -t, student_density(nu, t) * (nu + t**2) / ((nu - 1) * alpha)


def skewed_var_es(nu: np.ndarray, skew: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of Hansen's (1994) skewed t, which has a mean of 0 and a variance of 1.

    Before it is standardised it is Student's t, with a share (1 - skew) / 2 below its mode.
    """
    shrink = np.sqrt(1 - 2 / nu)
    mean = 4 * skew * student_density(nu, 0.0) / shrink * (nu - 2) / (nu - 1)
    sd = np.sqrt(1 + 3 * skew**2 - mean**2)
    above_mode = alpha > (1 - skew) / 2
    width = np.where(above_mode, 1 + skew, 1 - skew)
    share = (alpha + above_mode * skew) / width  # of Student's t, below the same point
    var, es = (shrink * width * figure for figure in student_var_es(nu, share))
    es = (width * share * es - above_mode * mean) / alpha
    return (var + mean) / sd, (es + mean) / sd
