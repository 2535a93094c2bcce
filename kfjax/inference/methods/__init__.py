"""The methods that fit one model to one trace."""
