"""Models of the correlations of standardised returns z, with n = min(z, 0):

    Q' = (1 - a - b) S - g N + a z z^T + g n n^T + b Q,    R = Q scaled to a unit diagonal.

The targets S and N are a window's means of z z^T and n n^T. `adcc` estimates a, b and g, and `dcc`
has g = 0. `ewma` fixes b and has a = 1 - b, and `ccc` has a = b = 0.
"""
