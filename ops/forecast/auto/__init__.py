"""The mathematics of `auto`. A period's values are (point, series), with NaN for those not observed."""
