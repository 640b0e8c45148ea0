"""How good the forecasts are, and whether the roles are well."""
