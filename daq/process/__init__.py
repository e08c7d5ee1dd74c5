"""Makes the derived rows: reads raw ones, applies `iv`, `uncertainty` and `qa`, writes results."""
