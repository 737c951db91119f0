"""The parts behind `hubgrid.results` and `hubgrid.verify`."""
