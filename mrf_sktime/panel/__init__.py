"""From pandas to arrays and back: tables, stored series and the columns of X."""
