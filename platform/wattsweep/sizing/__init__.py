"""Which battery to buy, and on which tariff."""
