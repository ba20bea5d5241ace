"""From forecasts to a plan: one table, with totals that add up."""
