"""Any objective on a Bregman system, under linear constraints."""
