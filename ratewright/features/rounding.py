"""Round numbers for the edges of bands and the points of curves."""

import math


def roundest(low: float, high: float) -> float:
    """Give the number with the fewest digits that is above `low` and at most `high`.

    Of several, the highest; a last digit of 5 comes before others. With no room, `high`.
    """
    if low >= high:
        return high
    if low < 0 <= high:
        return 0.0
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    for power in range(largest, largest - 16, -1):
        for step in (10.0**power, 10.0**power / 2):
            edge = float(f"{math.floor(high / step + 1e-9) * step:.15g}")
            if low < edge <= high:
                return edge
    return high
