"""The lower tail of the normal distribution and of Student's t, in NumPy.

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


def student_var_es(nu: np.ndarray | float, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of Student's t of scale 1, whose variance is nu / (nu - 2)."""
    from scipy.special import stdtrit

    t = stdtrit(nu, alpha)
    return -t, student_density(nu, t) * (nu + t**2) / ((nu - 1) * alpha)
