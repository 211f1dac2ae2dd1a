"""Order books and matching. Pure, and in whole numbers: prices are ticks and sizes are lots."""
