import numpy as np
from numba import njit

from consigne.hydraulics.compiled.lanes import WIDTH, get, power, put, table


def test_power_matches_numpy_over_thirty_orders_of_magnitude():
    @njit
    def raised(bases, exponent, results):
        for row in range(len(bases)):
            put(results, row, power(get(bases, row), exponent))

    bases, results = table(500), table(500)
    bases[:] = np.geomspace(1e-20, 1e10, 500 * WIDTH).reshape(500, WIDTH)
    for exponent in (0.852, -0.9, 1.0, 3.7):
        raised(bases, exponent, results)
        np.testing.assert_allclose(results, bases**exponent, rtol=3e-8)
