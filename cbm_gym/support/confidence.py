"""Every stated error is the half-width of a 95% interval."""

from scipy.special import stdtrit

Z_95 = 1.959964


def t_95(freedom: float) -> float:
    """The half-width in standard errors, where the variance has this many degrees of freedom."""
    return float(stdtrit(freedom, 0.975))
