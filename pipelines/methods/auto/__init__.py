"""The forecast to take without knowing the methods: a few candidates, combined on their past errors."""
