"""Independent routes to the same numbers: cross-checks, claims, certificates and audits."""
