"""The calendar round every model: holidays, days of the month, and the local clock."""
