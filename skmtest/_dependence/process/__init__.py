"""The moving average (3.2) with known weights and innovations. Nothing here is fitted."""
